"""Writing small CCW files claim by claim, and running the cohort on them."""

from datetime import date, timedelta

import pandas as pd

from pipeline.ingest.scanning import scan
from pipeline.settings import Settings
from pipeline.warehouse import published
from pipeline.warehouse.workspace import Workspace
from tests.running import ONE_THREAD, run_year, up_to

YEAR = 2020
A, B, C = "070001", "070002", "071301"
PNEUMONIA = "J189"
COHORT_STEPS = up_to("risk_factors")


class Cases:
    """A claim's patient is the part of its name before any dot. Patients are enrolled and 80 by default."""

    def __init__(self, enrolled=range(YEAR - 2, YEAR + 2)):
        self.enrolled, self.visits = enrolled, {"outpatient": [], "carrier": []}
        self.claims, self.patients, self.hospice_spans, self.results = [], {}, [], []

    def patient(self, name, born="1939-07-01", died="", no_part_a=(), hmo=(), no_part_b=(), sex="2"):
        self.patients[name] = (born, died, no_part_a, hmo, no_part_b, sex)

    def claim(self, name, admitted="2020-03-01", discharged=None, *, at=A, status="01", dx=PNEUMONIA, **codes):
        """`other` maps secondary diagnoses to POA flags, and `procedures` maps codes to dates."""
        patient = name.partition(".")[0]
        if patient not in self.patients:
            self.patient(patient)
        discharged = discharged or str(date.fromisoformat(admitted) + timedelta(days=4))
        row = {
            "BENE_ID": patient,
            "CLM_ID": name,
            "PRVDR_NUM": at,
            "CLM_ADMSN_DT": admitted,
            "CLM_THRU_DT": discharged,
            "NCH_BENE_DSCHRG_DT": "" if status == "30" else discharged,
            "PTNT_DSCHRG_STUS_CD": status,
            "PRNCPAL_DGNS_CD": dx,
        }
        for slot, (code, flag) in enumerate([(dx, "Y"), *codes.get("other", {}).items()], start=1):
            row |= {f"ICD_DGNS_CD{slot}": code, f"CLM_POA_IND_SW{slot}": flag}
        for slot, (code, day) in enumerate(codes.get("procedures", {}).items(), start=1):
            row |= {f"ICD_PRCDR_CD{slot}": code, f"PRCDR_DT{slot}": day}
        self.claims.append(row | ({"REV_CNTR": codes["revenue"]} if "revenue" in codes else {}))

    def visit(self, patient, day, dx, *, at=None, revenue_centre="0510"):
        """An outpatient claim if it is `at` a hospital, and otherwise a carrier's."""
        row = {"BENE_ID": patient, "CLM_ID": f"v{sum(map(len, self.visits.values()))}", "CLM_FROM_DT": day}
        row |= {"CLM_THRU_DT": day, "PRNCPAL_DGNS_CD": dx, "ICD_DGNS_CD1": dx, "NCH_CLM_TYPE_CD": "40" if at else "71"}
        own = {"PRVDR_NUM": at, "REV_CNTR": revenue_centre} if at else {"CARR_NUM": "13102", "CARR_CLM_PMT_DNL_CD": "1"}
        self.visits["outpatient" if at else "carrier"].append(row | own)

    def hospice(self, patient, start, end):
        span = {"CLM_HOSPC_START_DT_ID": start, "CLM_FROM_DT": start, "CLM_THRU_DT": end}
        self.hospice_spans.append({"BENE_ID": patient, "CLM_ID": f"h{len(self.hospice_spans)}", **span})

    def result(self, claim, observed_at, code, value, unit, admitted_at="2020-03-01 10:00"):
        patient = claim.partition(".")[0]
        self.results.append((patient, claim, admitted_at, observed_at, code, value, unit))

    def write(self, root):
        folder = root / "raw" / "claims"
        folder.mkdir(parents=True, exist_ok=True)
        pd.DataFrame(self.claims).to_csv(folder / "inpatient.csv", index=False)
        pd.DataFrame(self._enrolment()).to_csv(folder / "beneficiaries.csv", index=False)
        if self.hospice_spans:
            pd.DataFrame(self.hospice_spans).to_csv(folder / "hospice.csv", index=False)
        for setting, rows in self.visits.items():
            if rows:
                pd.DataFrame(rows).to_csv(folder / f"{setting}.csv", index=False)
        if self.results:
            (root / "raw" / "clinical").mkdir(exist_ok=True)
            header = ["patient_id", "claim_id", "admitted_at", "observed_at", "code", "value", "unit"]
            pd.DataFrame(self.results, columns=header).to_csv(root / "raw/clinical/results.csv", index=False)
        return root

    def _enrolment(self):
        for name, (born, died, no_part_a, hmo, no_part_b, sex) in self.patients.items():
            for year in self.enrolled:
                row = {
                    "BENE_ID": name,
                    "BENE_ENROLLMT_REF_YR": year,
                    "BENE_BIRTH_DT": born,
                    "BENE_DEATH_DT": died,
                    "SEX_IDENT_CD": sex,
                }
                for month in range(1, 13):
                    row[f"MDCR_ENTLMT_BUYIN_IND_{month:02}"] = "0" if f"{year}-{month:02}" in no_part_a else "3"
                    if f"{year}-{month:02}" in no_part_b:
                        row[f"MDCR_ENTLMT_BUYIN_IND_{month:02}"] = "1"
                    row[f"HMO_IND_{month:02}"] = "C" if f"{year}-{month:02}" in hmo else "0"
                yield row


class Year:
    """The published tables of a year, run as far as the risk factors."""

    def __init__(self, root, year=YEAR, seed=0, through=COHORT_STEPS, **cohort):
        settings = Settings(seed=seed, cohort={"min_diagnosis_patients": 0, **cohort}, **ONE_THREAD)
        self.workspace, self.year = Workspace.open(root, settings), year
        scan(self.workspace)
        run_year(self.workspace, through, year)
        self.tables = {table.name: self._read(table.name) for step in through for table in step.tables}
        self.notes = "\n".join(published.manifest(self.workspace, "mortality", year)["notes"])

    def _read(self, name):
        frame = published.frame(self.workspace, name, self.year)
        return frame.set_index("claim_id") if "claim_id" in frame else frame

    def __getitem__(self, name):
        return self.tables[name]

    @property
    def dispositions(self):
        return self["claim_dispositions"]["disposition"]
