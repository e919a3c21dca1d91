// Shows the page that the address names. The whole report is drawn when it is first needed.

let isWholeDrawn = false;

async function drawWhole() {
  isWholeDrawn = true;
  const parts = hospitals.length
    ? [showHospitalTable, () => drawDistribution(byId("distribution"), rated), drawFunnel, drawCaterpillar, showModels]
    : [];
  for (const draw of [...parts, ...(columnsOf.areas ? [showAreas] : [])]) {
    // The page can be read and used between the parts. A hidden plot could not be measured, so it waits.
    do await new Promise((resume) => setTimeout(resume, byId("whole").hidden ? 200 : 0));
    while (byId("whole").hidden);
    draw();
  }
}

async function route() {
  const wanted = new URLSearchParams(location.hash.slice(1)).get("hospital");
  const hospital = hospitals.find((row) => row.hospital_id === wanted);
  [byId("hospital").hidden, byId("whole").hidden] = [!hospital, !!hospital];
  byId("hospital").querySelectorAll(".plot").forEach((holder) => Plotly.purge(holder));
  if (hospital) {
    showHospital(hospital);
    scrollTo(0, 0);
    return;
  }
  if (!isWholeDrawn) await drawWhole();
  if (location.hash.length > 1) byId(location.hash.slice(1))?.scrollIntoView();
}

addEventListener("hashchange", route);
route();
