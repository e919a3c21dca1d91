// Shows the page that the address names. The whole report is drawn when it is first needed.

let isWholeDrawn = false;

function drawWhole() {
  isWholeDrawn = true;
  const parts = hospitals.length
    ? [showHospitalTable, () => drawDistribution(byId("distribution"), rated), drawFunnel, drawCaterpillar, showModels]
    : [];
  parts.forEach((draw) => draw());
  if (columnsOf.areas) showAreas();
}

function route() {
  const wanted = new URLSearchParams(location.hash.slice(1)).get("hospital");
  const hospital = hospitals.find((row) => row.hospital_id === wanted);
  [byId("hospital").hidden, byId("whole").hidden] = [!hospital, !!hospital];
  byId("hospital").querySelectorAll(".plot").forEach((holder) => Plotly.purge(holder));
  if (hospital) {
    showHospital(hospital);
    scrollTo(0, 0);
    return;
  }
  if (!isWholeDrawn) drawWhole();
  if (location.hash.length > 1) byId(location.hash.slice(1))?.scrollIntoView();
}

addEventListener("hashchange", route);
route();
