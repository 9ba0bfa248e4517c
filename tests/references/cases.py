"""The two epidemics of doi:10.3390/systems7040047."""

from igsslab.models import Flow, StockFlow

CASE_1 = StockFlow(
    stocks={"HP": 99, "SP": 1},
    flows={"CI": Flow("5 * HP * PCSP", "HP", "SP"), "RR": Flow("2 * SP", "SP", "HP")},
    auxiliaries={"PCSP": "SP / (HP + SP)"},
    stop=4,
    step=0.0625,
    method="euler",
)
CASE_2 = StockFlow(
    stocks={"SP": 9999, "IP": 1, "RP": 0},
    flows={"IR": Flow("beta * SP * IP / N", "SP", "IP"), "RR": Flow("IP / 2", "IP", "RP")},
    parameters={"beta": 1.5},
    constants={"N": 10_000},
    stop=29,
    step=0.58,
    method="euler",
)
