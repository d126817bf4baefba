// Keeps the page current by fetching it again and swapping the parts marked data-live.
const PAUSE = 2000;
const offline = document.getElementById("offline");
let timer, newest = 0, updated = new Date();

function inUse(part) {
  const selection = getSelection(), focused = document.activeElement;
  if (part.contains(focused) && focused.matches("input, select")) return true;
  return !selection.isCollapsed && part.contains(selection.anchorNode);
}

function swap(part, fresh) {
  const focused = part.contains(document.activeElement) && document.activeElement;
  part.replaceChildren(...fresh.childNodes);
  if (!focused) return;
  const isSame = each => focused.id ? each.id === focused.id : each.href === focused.href;
  const controls = [...part.querySelectorAll("a, button")];
  (controls.find(isSame) ?? (focused.id ? controls[0] : null))?.focus({preventScroll: true});
}

// It leaves out any user name in the address, which fetch would refuse.
const here = () => location.origin + location.pathname;

async function refresh() {
  clearTimeout(timer);
  const turn = ++newest;
  if (!document.hidden) {
    try {
      const answer = await fetch(here() + location.search, {signal: AbortSignal.timeout(10000)});
      const page = new DOMParser().parseFromString(await answer.text(), "text/html");
      if (turn !== newest) return;
      if (page.body.dataset.view === undefined) throw new Error("not our page");
      if (page.body.dataset.view !== document.body.dataset.view) return location.reload();
      for (const part of document.querySelectorAll("[data-live]")) {
        const fresh = page.getElementById(part.id);
        if (fresh && fresh.innerHTML !== part.innerHTML && !inUse(part)) swap(part, fresh);
      }
      document.title = page.title;
      updated = new Date();
      offline.hidden = true;
    } catch {
      offline.textContent =
        `The daemon does not answer. This is how things stood at ${updated.toLocaleTimeString()}.`;
      offline.hidden = false;
    }
  }
  if (turn === newest) timer = setTimeout(refresh, PAUSE);
}

if (offline) {  // A report has no daemon behind it.
  document.addEventListener("input", ({target: {form}}) => {
    if (!form) return;
    const given = [...new FormData(form)].filter(([, value]) => value);
    history.replaceState(null, "", "?" + new URLSearchParams(given));
    newest++;
    clearTimeout(timer);
    timer = setTimeout(refresh, 150);
  });
  document.addEventListener("visibilitychange", refresh);
  timer = setTimeout(refresh, PAUSE);
}
