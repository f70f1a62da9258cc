import io

import numpy as np
import pandas as pd
import pytest

from pdgrid import InputError, risk_weight

# Basel Committee, International Convergence of Capital Measurement and Capital Standards (2006),
# Annex 5, from a secondary copy: percentages to two decimals, without floor or scaling factor.
ANNEX_5 = pd.read_csv(
    io.StringIO("""
pd_pct,corp45,sme5m_45,mortgage45,mortgage25,other45,other85,qrre45,qrre85
0.03,14.44,11.30,4.15,2.30,4.45,8.41,0.98,1.85
0.05,19.65,15.39,6.23,3.46,6.63,12.52,1.51,2.86
0.10,29.65,23.30,10.69,5.94,11.16,21.08,2.71,5.12
0.25,49.47,39.01,21.30,11.83,21.15,39.96,5.76,10.88
0.40,62.72,49.49,29.94,16.64,28.42,53.69,8.41,15.88
0.50,69.61,54.91,35.08,19.49,32.36,61.13,10.04,18.97
0.75,82.78,65.14,46.46,25.81,40.10,75.74,13.80,26.06
1.00,92.32,72.40,56.40,31.33,45.77,86.46,17.22,32.53
1.30,100.95,78.77,67.00,37.22,50.80,95.95,21.02,39.70
1.50,105.59,82.11,73.45,40.80,53.37,100.81,23.40,44.19
2.00,114.86,88.55,87.94,48.85,57.99,109.53,28.92,54.63
2.50,122.16,93.43,100.64,55.91,60.90,115.03,33.98,64.18
3.00,128.44,97.58,111.99,62.22,62.79,118.61,38.66,73.03
4.00,139.58,105.04,131.63,73.13,65.01,122.80,47.16,89.08
5.00,149.86,112.27,148.22,82.35,66.42,125.45,54.75,103.41
6.00,159.61,119.48,162.52,90.29,67.73,127.94,61.61,116.37
10.00,193.09,146.51,204.41,113.56,75.54,142.69,83.89,158.47
15.00,221.54,171.91,235.72,130.96,88.60,167.36,103.89,196.23
20.00,238.23,188.42,253.12,140.62,100.28,189.41,117.99,222.86
""")
)
COLUMNS = {
    "corp45": {},
    "sme5m_45": {"sales": 5},
    "mortgage45": {"exposure_class": "mortgage"},
    "mortgage25": {"exposure_class": "mortgage", "lgd": 0.25},
    "other45": {"exposure_class": "other_retail"},
    "other85": {"exposure_class": "other_retail", "lgd": 0.85},
    "qrre45": {"exposure_class": "revolving"},
    "qrre85": {"exposure_class": "revolving", "lgd": 0.85},
}


@pytest.mark.parametrize("column", ANNEX_5.columns[1:])
def test_basel_annex_5(column):
    found = risk_weight(ANNEX_5["pd_pct"] / 100, regime="none", **COLUMNS[column])
    np.testing.assert_allclose(100 * found, ANNEX_5[column], atol=0.01, rtol=0)


@pytest.mark.parametrize(
    ("terms", "percent"),
    [
        ({}, 92.3168),
        ({"exposure_class": "sovereign"}, 92.3168),
        ({"maturity": 1}, 73.2784),
        ({"maturity": 0.25}, 73.2784),
        ({"maturity": 5}, 124.0475),
        ({"maturity": 30}, 124.0475),
        ({"sales": 20}, 78.9041),
        ({"sales": 500}, 92.3168),
        ({"exposure_class": "large_financial"}, 117.9494),
        ({"regime": "basel2"}, 92.3168 * 1.06),
    ],
)
def test_a_pd_of_one_percent(terms, percent):
    assert 100 * risk_weight(0.01, **terms) == pytest.approx(percent, abs=5e-5)


@pytest.mark.parametrize(
    ("exposure_class", "regime", "floor"),
    [
        ("corporate", "crr3", 0.0005),
        ("revolving", "crr3", 0.001),
        ("revolving", "basel2", 0.0003),
        ("mortgage", "basel2", 0.0003),
        ("sovereign", "crr3", 0),
        ("sovereign", "basel2", 0),
    ],
)
def test_floors(exposure_class, regime, floor):
    pds = np.array([0, 0.0001, 0.0004, 0.0009, 0.002])
    bare = risk_weight(np.maximum(pds, floor), exposure_class, regime="none")
    factor = 1.06 if regime == "basel2" else 1
    np.testing.assert_allclose(risk_weight(pds, exposure_class, regime=regime), factor * bare)


@pytest.mark.parametrize("maturity", [2.5, 5])
def test_the_pole_of_the_maturity_adjustment_is_never_reached(maturity):
    pds = np.sort([0, 1e-300, 2.9e-6, 2.927e-6, 2.95e-6, *np.geomspace(1e-9, 1e-5, 500)])
    weights = risk_weight(pds, "sovereign", maturity=maturity)
    assert weights[0] == 0
    assert (np.diff(weights) >= 0).all()
    b = (0.11852 - 0.05478 * np.log(1e-5)) ** 2
    adjustment = (1 + (maturity - 2.5) * b) / (1 - 1.5 * b)
    np.testing.assert_allclose(weights, adjustment * risk_weight(pds, "sovereign", maturity=1))


def test_the_weight_peaks_and_vanishes_at_default():
    pds = np.linspace(0.001, 1, 1000)
    assert pds[risk_weight(pds).argmax()] == pytest.approx(0.296)
    assert risk_weight(1) == 0


def test_arrays_broadcast_and_keep_their_gaps():
    found = risk_weight([[0.01], [np.nan]], lgd=[0.45, 0.9], sales=[1, 5])
    np.testing.assert_allclose(found, [[0.7240, 1.4479], [np.nan] * 2], atol=1e-4)
    assert isinstance(risk_weight(0.01), float)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"exposure_class": "corporates"}, "exposure_class: .* did you mean 'corporate'"),
        ({"regime": "crr"}, "regime: .* did you mean 'crr3'"),
        ({"lgd": 45}, "lgd: .* for 45% write 0.45"),
        ({"lgd": [0.4, -0.1]}, "lgd: .* found -0.1"),
        ({"lgd": np.nan}, "lgd: .* found nan"),
        ({"maturity": -1}, "maturity: expected a positive number of years"),
        ({"sales": 2e7}, "sales: expected millions"),
        ({"sales": 20, "exposure_class": "mortgage"}, "not to mortgage"),
        ({"pd": [0.1, 5]}, "pd: .* for 5% write 0.05"),
        ({"pd": "high"}, "pd: expected numbers"),
        ({"pd": [0.1, 0.2], "lgd": [0.1] * 3}, "do not match"),
    ],
)
def test_bad_terms(keys, message):
    with pytest.raises(InputError, match=message):
        risk_weight(**{"pd": 0.01} | keys)
