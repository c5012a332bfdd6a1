// Conveniences only: every page works without this file.
"use strict";

// A sign-in link has its token after the #, which browsers never send to a server.
function takeToken() {
  const field = document.getElementById("token");
  if (field && location.hash.startsWith("#cc_")) {
    field.value = location.hash.slice(1);
    history.replaceState(null, "", location.pathname);
  }
}
takeToken();
addEventListener("hashchange", takeToken);

const back = document.getElementById("back");
if (back && history.length > 1) {
  back.hidden = false;
  back.addEventListener("click", () => history.back());
}

addEventListener("focusin", ({ target }) => target.readOnly && target.select());

addEventListener("submit", (event) => {
  const { target: form, submitter: button } = event;
  if (!button) return;
  const { confirm: question, wait } = button.dataset;
  if (button.ariaDisabled || (question && !confirm(question))) return event.preventDefault();
  if (form.dataset.limit && !filesFit(form)) return event.preventDefault();
  if (wait) {
    const words = button.textContent;
    Object.assign(button, { textContent: wait, ariaDisabled: "true" });
    const restore = () => Object.assign(button, { textContent: words, ariaDisabled: null });
    addEventListener("pagehide", restore, { once: true });
  }
});

// A browser that is refused in the middle of a large upload shows no reason, so ask first.
function filesFit(form) {
  const fields = [...form.querySelectorAll("[type=file]")];
  const chosen = fields.flatMap((field) => [...field.files]);
  const size = chosen.reduce((sum, file) => sum + file.size, 0);
  if (chosen.length && size <= Number(form.dataset.limit)) return true;
  fields[0].setCustomValidity(
    chosen.length ? "That is more than the portal takes at a time." : "Choose a file to send.",
  );
  fields[0].reportValidity();
  form.addEventListener("change", () => fields[0].setCustomValidity(""), { once: true });
  return false;
}

// While work goes on in the background, renew only the part that shows it, and keep the focus.
async function follow() {
  const part = document.querySelector("[data-live][data-busy]");
  if (!part) return;
  try {
    const answer = await fetch(location.pathname);
    const page = new DOMParser().parseFromString(await answer.text(), "text/html");
    const fresh = page.getElementById(part.id);
    // Signed out, or the plan has changed: the rest of the page is stale too.
    if (!fresh || fresh.dataset.live !== part.dataset.live) return location.reload();
    if (fresh.outerHTML !== part.outerHTML) {
      const focused = part.contains(document.activeElement) && document.activeElement.id;
      part.replaceWith(fresh);
      if (focused) document.getElementById(focused)?.focus();
    }
  } catch {
    // The server may be restarting; ask again.
  }
  setTimeout(follow, 1000);
}
setTimeout(follow, 500);
