import pytest
from openpyxl import Workbook


@pytest.mark.parametrize(("name", "flag"), [("solve", "--roster"), ("staff", "--shifts")])
def test_a_choice_of_sheets_names_the_flag_of_its_command(command, name, flag):
    book = Workbook()
    for title, people in (("A", 2), ("B", 3)):
        sheet = book.create_sheet(title)
        sheet.append(["start", "end", "people"])
        sheet.append(["0:00", "1:00", people])
    book.save("rota.xlsx")
    scenario = ["--arrivals", "5", "--interval", "1h", "--service-time", "60"]
    status, _, err = command(name, *scenario, flag, "rota.xlsx")
    assert status and f"({flag}-sheet A)" in err
