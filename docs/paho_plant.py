"""The two-mass plant, in lockstep with `opora serve two-mass --clock plant`. Usage: HOST PORT"""

import json
import queue
import sys

import numpy as np
import paho.mqtt.client as mqtt
from scipy.signal import cont2discrete

A = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [-1, 1, 0, 0], [0.1, -1.02, 0, 0]])
B = np.array([[0, 0, 0], [0, 0, 0], [1, 0, -1], [0, -1, 1]])
F, G, *_ = cont2discrete((A, B, np.eye(4), 0), 0.1)
x, inbox = np.array([2.0, 1, 7, 5]), queue.Queue()

client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
client.on_message = lambda client, data, message: inbox.put(json.loads(message.payload))
client.connect(sys.argv[1], int(sys.argv[2]))
client.subscribe([("opora/two-mass/control", 0), ("opora/two-mass/status", 0)])
client.loop_start()
while not inbox.get()["online"]:
    pass
for seq in range(150):
    client.publish("opora/two-mass/state", json.dumps({"seq": seq, "t": seq / 10, "x": x.tolist()}))
    while (control := inbox.get(timeout=5)).get("seq") != seq:
        pass
    x = F @ x + G @ control["u"]
print(x.tolist())
