"""Three rows, to be written in any form."""

HOURS = [f"2024-06-13T{hour}:00:00+00:00" for hour in (12, 13, 14)]
VALUES = [1.5, -2.25, 1234.5]


def table(heading, row, values=VALUES):
    return "\n".join([heading, *(row.format(h=12 + n, next=13 + n, pm=n or 12, v=v) for n, v in enumerate(values))])


def good(finished):
    assert finished.status == 0, finished.err
    return finished.json
