// What holds for every form: one click is one act, and nothing that was typed is lost on the way to a login.

const { owner, inHistory, interrupts } = document.body.dataset;

/** Keeps a value for this person. A browser may refuse storage, and the pages then do without. */
function kept(storage, name) {
  const attempt = (use) => {
    try {
      return use(globalThis[storage]);
    } catch {
      return null;
    }
  };
  return {
    get: () => attempt((store) => JSON.parse(store.getItem(name))),
    set: (value) => attempt((store) => store.setItem(name, JSON.stringify(value))),
  };
}

const latestLogin = kept("localStorage", "login");
const ownToken = document.querySelector("[name=csrf]")?.value;
if (owner) latestLogin.set({ owner, token: ownToken });

/** A later login in another tab changes the token. It is taken over only if that was the same person. */
export function csrfToken() {
  const latest = latestLogin.get();
  return latest?.owner === owner ? latest.token : ownToken;
}

// The second click of a double click may land on the next question, or even on the next page.
function ignoreRepeat(event) {
  const isRepeat = event.type === "click" ? event.detail > 1 : event.repeat && event.key === "Enter";
  if (!isRepeat || !event.target.closest("button, a")) return;
  event.preventDefault();
  event.stopPropagation();
}
for (const type of ["click", "keydown"]) addEventListener(type, ignoreRepeat, true);

const draft = kept("sessionStorage", "draft");
const pathOf = (form) => new URL(form.getAttribute("action"), location).pathname;
/** Nothing tells a page that its navigation was stopped, so a form can be sent again after this long. */
const RESEND_MILLISECONDS = 30000;
let sentAt = -Infinity;

addEventListener("submit", (event) => {
  const form = event.target;
  if (form.method !== "post") return;
  const isSent = performance.now() - sentAt < RESEND_MILLISECONDS;
  if (isSent || (form.dataset.confirm && !confirm(form.dataset.confirm))) return event.preventDefault();
  sentAt = performance.now();
  const fields = [...new FormData(form)].filter(([name]) => name !== "csrf");
  if (form.elements.csrf) {
    form.elements.csrf.value = csrfToken();
    draft.set({ owner, path: pathOf(form), fields });
  }
});
// The person may choose to stay, when uploads are under way.
addEventListener("beforeunload", (event) => setTimeout(() => event.defaultPrevented && (sentAt = -Infinity)));

function restore({ path, fields }) {
  const form = [...document.querySelectorAll("main form[method=post]")].find((each) => pathOf(each) === path);
  for (const field of form?.querySelectorAll("input:not([type=hidden]), select, textarea") ?? []) {
    const values = fields.filter(([name]) => name === field.name).map(([, value]) => value);
    if (field.type === "checkbox") field.checked = values.includes(field.value);
    else if (values.length) field.value = values[0];
  }
  if (form?.popover) form.showPopover();
}

const unsent = draft.get();
if (interrupts !== undefined) {
  draft.set(unsent && { ...unsent, wasInterrupted: true });
} else if (owner) {
  if (unsent?.wasInterrupted && unsent.owner === owner) restore(unsent);
  draft.set(null);
}

// Neither Back nor a reload may post a form again.
if (inHistory) history.replaceState(null, "", inHistory);
addEventListener("pageshow", ({ persisted }) => {
  sentAt = -Infinity;
  if (persisted && inHistory) location.reload();
});
