// Shows the point that is nearest to the pointer in a chart.
const reading = Object.assign(document.createElement("div"), {id: "reading", hidden: true});
document.querySelector("main").append(reading);

function read(event) {
  const chart = event.target.closest?.("svg[data-readings]");
  reading.hidden = !chart;
  if (!chart) return;
  const box = chart.getBoundingClientRect(), at = 1000 * (event.clientX - box.left) / box.width;
  chart.readings ??= JSON.parse(chart.dataset.readings);
  const [x, text] = chart.readings.reduce((a, b) => Math.abs(b[0] - at) < Math.abs(a[0] - at) ? b : a);
  const label = Object.assign(document.createElement("span"), {textContent: text});
  reading.replaceChildren(label);
  const left = box.left + box.width * x / 1000;
  Object.assign(reading.style, {left: `${left + scrollX}px`, top: `${box.top + scrollY}px`, height: `${box.height - 24}px`});
  const room = document.documentElement.clientWidth - label.offsetWidth - 4;
  label.style.left = `${Math.max(4, Math.min(left - label.offsetWidth / 2, room)) - left}px`;
}

document.addEventListener("pointermove", read);
document.addEventListener("pointerdown", read);
