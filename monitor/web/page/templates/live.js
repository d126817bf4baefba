// Keeps the page current by fetching it again and swapping the parts marked data-live.
const PAUSE = 2000;
const search = document.querySelector("input[type=search]");
const offline = document.getElementById("offline");
let timer, newest = 0, updated = new Date();

function inUse(part) {
  const selection = getSelection();
  return !selection.isCollapsed && part.contains(selection.anchorNode);
}

function swap(part, fresh) {
  const focused = part.contains(document.activeElement) && document.activeElement.href;
  part.replaceChildren(...fresh.childNodes);
  if (focused) [...part.querySelectorAll("a")].find(a => a.href === focused)?.focus({preventScroll: true});
}

async function refresh() {
  clearTimeout(timer);
  const turn = ++newest;
  if (!document.hidden) {
    try {
      // The origin leaves out any user name in the address, which fetch would refuse.
      const address = location.origin + location.pathname + location.search;
      const answer = await fetch(address, {signal: AbortSignal.timeout(10000)});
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

search?.addEventListener("input", () => {
  history.replaceState(null, "", "?" + new URLSearchParams(new FormData(search.form)));
  clearTimeout(timer);
  timer = setTimeout(refresh, 150);
});
document.addEventListener("visibilitychange", refresh);
timer = setTimeout(refresh, PAUSE);
