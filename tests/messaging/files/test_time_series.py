import pytest

from messaging.errors import InputError
from messaging.files.time_series import read_time_series


def read(tmp_path, content, name="price"):
    path = tmp_path / "tariff.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_time_series(path, name, 5)


@pytest.mark.parametrize(
    "content",
    [
        "t,price\n0,1.5\n1800,2\n3600,-3",
        "Tariff for today\n\nTime;Load;Price (EUR/kWh)\r\n0;7;1,5\r\n1800;7;2\r\n3600;7;-3\r\n",
        "time\tprice\n0\t1.5\n1800\t2\n3600\t-3\n".encode("utf-16"),
        "time (h),price\n0,1.5\n0.5,2\n1,-3\n",
        "time,price\nmin,EUR\n0,1.5\n30,2\n60,-3\n",
        "timestamp,price\n1900000000,1.5\n1900001800,2\n1900003600,-3\n",
        "datetime,price\n2030-03-31T01:30+01:00,1.5\n2030-03-31T03:00+02:00,2\n"
        "2030-03-31 01:30Z,-3",
        "t,price\n3600,-3\n1800,2\n0,1.5\n",
        "t,price\n0,1.5\n900,\n1800,2\n1800,2\n3600,-3\n",
    ],
    ids=range(9),
)
def test_tables_as_people_save_them(tmp_path, content):
    assert read(tmp_path, content) == ([0, 1800, 3600], [1.5, 2, -3])


def test_a_column_called_capital_t_is_not_the_time(tmp_path):
    assert read(tmp_path, "time,T\n60,20\n", "T") == ([60], [20])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t,cost\n0,1\n", "no column for price among 't, cost'"),
        ("hour,price\n0,1\n", "no column for the time"),
        ("t,price\n", "has no rows"),
        ("t,price\n0,\n", "has no value for price"),
        ("t,price\n0,1\n2,1\n1,1\n", "line 4, t: is not later than line 3"),
        ("t,price\n0,1\n0,2\n", "give each time once"),
        ("t,price\n0,1\n,2\n", "line 3, t: give a finite number"),
        ("t,price\n0,1\n1,inf\n", "line 3, price: give a finite number"),
        ("t,price\n0,1\n1,2 EUR\n", "line 3, price: cannot read"),
        ("t,price\n47485,1\n47485.25,2\n", "a spreadsheet's number for a date"),
        ("t (weeks),price\n0,1\n", "give it in s, min or h"),
        ("t,price\n" + "".join(f"{k},1\n" for k in range(6)), "limit of 5 rows"),
    ],
)
def test_a_mistake_names_the_file_and_the_place(tmp_path, content, message):
    with pytest.raises(InputError, match=f"tariff.csv: .*{message}"):
        read(tmp_path, content)


@pytest.mark.parametrize("header", ["time,T,price", "datetime,T (°C),price", "t,T,price"])
def test_a_temperature_named_t_is_not_the_time(tmp_path, header):
    (tmp_path / "f.csv").write_text(f"{header}\n0,20,1\n3600,21,2\n", encoding="utf-8")
    assert read_time_series(tmp_path / "f.csv", "price", 9) == ([0, 3600], [1, 2])


@pytest.mark.parametrize("first", [1_700_000_000_000, 2024010100, 20240101])
def test_times_that_may_not_be_seconds_are_refused(tmp_path, first):
    (tmp_path / "f.csv").write_text(f"time,price\n{first},1\n{first + 1},2\n")
    with pytest.raises(InputError, match=r"line 2, time: \d+ may be .*give the unit"):
        read_time_series(tmp_path / "f.csv", "price", 9)


@pytest.mark.parametrize(
    "content",
    [
        "time,price\n23:30,1.5\n00:00,2\n00:30,-3\n",
        "time (mm:ss),price\n00:00,1.5\n30:00,2\n60:00,-3\n",
        "time_minutes,price (€)\n0,1.5\n30,2\n60,-3\n".encode("cp1252"),
        "Date;Time;Price\n31/01/2030;23:30;1,5\n01/02/2030;00:00;2\n01/02/2030;00:30;-3\n",
        "time,price\n-,EUR\n,\n02/13/2030 1:00 PM,1.5\n02/13/2030 1:30 PM,2\n02/13/2030 2:00 PM,-3",
    ],
    ids=range(5),
)
def test_clocks_and_local_dates_count_from_the_first_row(tmp_path, content):
    assert read(tmp_path, content) == ([0, 1800, 3600], [1.5, 2, -3])


def test_a_multiple_of_a_unit_is_not_taken_for_the_unit(tmp_path):
    with pytest.raises(InputError, match="give it in s, min or h"):
        read(tmp_path, "time (15 min),price\n0,1\n1,2\n")
