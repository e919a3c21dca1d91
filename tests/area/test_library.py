import zipfile

import numpy as np
import pytest

from pipeline.area.indicators import INDICATORS
from pipeline.area.library import read_library
from pipeline.area.risk_adjustment import Models
from pipeline.errors import InputError
from pipeline.settings import Settings
from pipeline.settings.analysis import AreaSettings
from pipeline.warehouse.workspace import Workspace

FORMATS = """\
* A package of the same shape as AHRQ's, it's invented ;
* VERSION: SAS QI v2031
*;
proc format;
/* Value $GONE "A00" = '1'; */
Value $ACDIASD
"E1010" = '1' /*a patient's; "note" = '1' */
"E1011", 'E1100' = '1'
OTHER = '0'
;
value MEDIC2R 1 - 3, 52 = '1' OTHER = '0';
Value $POVCAT "01001" = 4 "01003" = 10 OTHER = 0;
Value SEXCAT 1 = 'Male' 2 = 'Female';
"""
ARRAYS = "ARRAY ARRYA2{2} _temporary_ (\n1e-7 0.0002\n);\nARRAY ARRYA3{2} _temporary_ (0.001 0.004);\n/* APQ01 APQ08 */"
RATES = "indicator,rate,signal_variance\n"
PACKAGE = {
    "PQI/Programs/PQI_AREA_FORMATS.SAS": FORMATS,
    "PQI/Programs/PQI_AREA_CONTROL.SAS": "%let x = 1;",
    "PQI/Macros/PQI_AREA_Sigvar_Array_SES_v2031.SAS": ARRAYS,
    "PQI/ParmFiles/APQ08_Area_Covariates_SES_v2031.csv": "VARIABLE,DF,Estimate\nIntercept,1,-5\nFAGECAT2,1,0.5\n",
    "PQI/ParmFiles/Gee_other.csv": "a,b\n1,2\n",
}


def read(root, files):
    (root / "raw/ahrq").mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(root / "raw/ahrq/package.zip", "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return read_library(Workspace.open(root, Settings()))


def test_a_zipped_sas_package_gives_lists_and_parameters(tmp_path):
    library = read(tmp_path, PACKAGE)
    assert library.sets == {
        (10, "v2031"): {
            "ACDIASD": {"PQI": {"E1010", "E1011", "E1100"}},
            "MEDIC2R": {"PQI": {"001", "002", "003", "052"}},
        }
    }
    assert library.deciles == {"v2031": {"01001": 4, "01003": 10}}
    model = library.models["v2031-ses", "PQI08"]
    assert (model.coefficients, model.rate, model.signal_variance) == (
        {"intercept": -5, "female_age_6": 0.5},
        0.004,
        2e-4,
    )


def test_hospital_risk_models_are_passed_over_with_a_note(tmp_path):
    library = read(tmp_path, {"IQI/IQI_GEE_Input_Files/QI50_IQI_15_POA.csv": "Intercept , 1.0,-6.5,GEE\n", **PACKAGE})
    assert library.sets and "2 files of AHRQ's hospital risk models" in library.notes[0]


@pytest.mark.parametrize(("other", "borrowed"), [("E1010", {"E1010"}), ("E1011", None)])
def test_a_set_is_borrowed_only_from_modules_that_agree_on_it(tmp_path, other, borrowed):
    program = "Value $ACDIASD '{}' = '1';".format
    library = read(tmp_path, {"PQI_FORMATS_v2031.SAS": program("E1010"), "PSI_FORMATS_v2031.SAS": program(other)})
    assert library.find(10, "v2031", "ACDIASD", "PDI") == borrowed
    assert library.find(10, "v2031", "ACDIASD", "PSI") == {other}


def test_a_county_with_two_deciles_stops_the_poverty_model(tmp_path):
    library = read(tmp_path, {**PACKAGE, "deciles_v2031.csv": "county_fips,decile\n01001,5\n"})
    models = Models(library, AreaSettings(risk_model="poverty"), 10, ["01001"], is_medicare=False)
    with pytest.raises(InputError, match="another poverty decile for county 01001"):
        models.choose(INDICATORS["PQI08"], "v2031", np.ones((1, 2, 18)), np.ones((1, 2, 18)))


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"PQI_AREA_FORMATS.SAS": FORMATS[: FORMATS.index("OTHER")]}, "cut short"),
        ({"PQI_AREA_Sigvar_Array_v2031.SAS": ARRAYS.replace("APQ01", "")}, "ARRYA2 does not hold a number for each"),
        ({"sets.csv": "set,kind,code\nA,dx,4280\nB,dx,30\n"}, r"sets.csv, line 3: .* zeros"),
        ({"a.csv": "set,kind,code\nA,dx,4280\n", "b.csv": "set,kind,code\nA,dx,486\n"}, "other codes for A"),
        ({"c.csv": "version,indicator,term,estimate\nv5,PQI01,age_40,1\n"}, "line 2: age_40 is not a term"),
        ({"c.csv": "version,indicator,term,estimate\nv5,PQI01,female,high\n"}, "line 2: estimate is not a number"),
        ({"d.csv": "grouper,drg,mdc\nms,1,4\nms,1,5\n"}, "line 3: raw/ahrq has another MDC for DRG 1"),
        ({"r.csv": f"{RATES}PQI01,0.1,0.01\nPQI01,0.2,0.01\n"}, "line 3: raw/ahrq has another rate of PQI01"),
        ({"other.csv": "a,b\n1,2\n"}, "other.csv: its columns are not"),
    ],
)
def test_a_faulty_file_is_named(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, files)
