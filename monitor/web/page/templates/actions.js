// Posts a button's action, and says what came of it.
const OUTCOME_SHOWN = 12000;
let outcomeTimer;

function tell(text, failed) {
  const outcome = document.getElementById("outcome");
  outcome.textContent = text;
  outcome.className = failed ? "failed" : "";
  clearTimeout(outcomeTimer);
  outcomeTimer = setTimeout(() => outcome.textContent = "", OUTCOME_SHOWN);
}

document.addEventListener("click", async ({target}) => {
  const button = target.closest("button[data-route]");
  if (!button) return;
  // Another site could hide this page under its own, and steer a click.
  if (self !== top) return tell("Open this page in a tab of its own to act on an alarm.", true);
  const note = document.getElementById("note");
  const body = {...JSON.parse(button.dataset.body), note: note?.value || null};
  tell("Sending…");
  try {
    const answer = await fetch(new URL(button.dataset.route, here()), {
      method: "POST", headers: {"Content-Type": "application/json"}, body: JSON.stringify(body),
    });
    const {effect, error} = await answer.json();
    const pending = "It is recorded, and will be carried out when a daemon reaches it.";
    tell(answer.ok ? effect ?? pending : `Nothing was done: ${error}`, !answer.ok);
    if (answer.ok && note) note.value = "";
  } catch {
    tell("The daemon did not answer, so that may not have been done.", true);
  }
  refresh();
});
