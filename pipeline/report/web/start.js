// Shows the page that the address names. The whole report is drawn when it is first needed.

const reportTitle = document.title;
let isWholeDrawn = false;

async function drawWhole() {
  isWholeDrawn = true;
  const parts = hospitals.length
    ? [showHospitalTable, ...(facts.isEstimate ? [] : [drawOverview, drawFunnel, drawCaterpillar]), showModels]
    : [];
  for (const draw of parts) {
    // The page can be read and used between the parts. A hidden plot could not be measured, so it waits.
    do await new Promise((resume) => setTimeout(resume, byId("whole").hidden ? 200 : 0));
    while (byId("whole").hidden);
    draw();
  }
}

function focusOn(node) {
  if (!node.matches("a")) node.tabIndex = -1;
  node.focus({ preventScroll: true });
}

async function route(event) {
  const wanted = new URLSearchParams(location.hash.slice(1)).get("hospital");
  const view = byId("hospital");
  [view.hidden, byId("whole").hidden] = [wanted == null, wanted != null];
  view.querySelectorAll(".plot").forEach(erase);
  if (wanted != null) {
    const hospital = hospitals.find((row) => row.hospital_id === wanted);
    view.replaceChildren(hospital ? hospitalPage(hospital) : unknownHospitalPage(wanted));
    const heading = view.querySelector("h2");
    document.title = `${heading.textContent} · ${reportTitle}`;
    scrollTo(0, 0);
    if (event) focusOn(heading);
    return;
  }
  document.title = reportTitle;
  if (!isWholeDrawn) await drawWhole();
  const section = byId(location.hash.slice(1) || "whole");
  if (location.hash.length > 1) section?.scrollIntoView();
  if (!event || !section || byId("whole").hidden) return;
  // Back from a hospital, the keyboard goes on from that hospital's row.
  const left = new URL(event.oldURL).hash;
  focusOn([...section.querySelectorAll("td a")].find((link) => link.hash === left) ?? section.querySelector("h2") ?? section);
}

addEventListener("hashchange", route);
route();
