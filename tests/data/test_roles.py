import pytest

from jaxnow.data.roles import is_gdp, propose_role

NAMES = {
    "production": ["ip", "INDPRO", "Industrial production, index", "manufacturing_output"],
    "sales": ["retail", "RETAILx", "RSAFS", "Real consumption", "DPCERA3M086SBEA", "car_sales"],
    "survey": ["esi", "retail_conf", "Manufacturing PMI", "employment_exp", "consumerConfidence"],
    "unemployment": ["unemployment", "UNRATE", "CLAIMSx", "Initial jobless claims"],
    "trade": ["exports", "import_volume", "Exports at constant prices"],
    "foreign": ["world_imports"],
    "shares": ["stocks", "S&P 500", "Share prices"],
    "prices": ["core_cpi", "fx", "Import prices", "Retail price index"],
    "other": ["x1", "PAYEMS", "inventories to sales ratio", "Inflation expectations", "TB3MS"],
}


@pytest.mark.parametrize("role", NAMES)
def test_names_show_their_roles(role):
    assert {name: propose_role(name) for name in NAMES[role]} == dict.fromkeys(NAMES[role], role)


def test_a_label_speaks_where_the_name_is_silent():
    assert propose_role("K222", "Index of production") == "production"
    assert propose_role("retail", "Volume at 2015 prices") == "sales"


def test_only_real_output_is_gdp():
    assert all(map(is_gdp, ["gdp", "GDPC1", "real_GDP", "PIB"])) and is_gdp("y", "Real GDP")
    assert not any(map(is_gdp, ["y", "GDPDEF", "gdp_deflator", "Debt to GDP", "nominal GDP"]))
