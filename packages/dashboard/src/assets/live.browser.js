// Refreshes the page in place, and sends its forms without leaving it. Pages work without this.
const REFRESH_MS = 2_000;
const DEADLINE_MS = 15_000;
const TOAST_MS = 6_000;

const [app, live, toast, dialog] = ['app', 'live', 'toast', 'dialog'].map((id) =>
  document.getElementById(id),
);
// Not location.href: fetch refuses an address that holds a password.
const address = location.origin + location.pathname + location.search;
let isPaused = false;
let isOffline = false;
let latestRefresh = 0;
let toastTimer;
/** The form that the dialog asks about. */
let askingForm;

const parse = (text) => new DOMParser().parseFromString(text, 'text/html');
const keyOf = (node) => `${node.nodeName} ${node.dataset?.key ?? node.classList?.[0] ?? ''}`;

/** Changes `node` to match `wanted`. Fields stay the same elements, so they keep what was typed. */
function morph(node, wanted) {
  if (node.nodeType !== Node.ELEMENT_NODE) {
    if (node.nodeValue !== wanted.nodeValue) node.nodeValue = wanted.nodeValue;
    return;
  }
  for (const { name } of [...node.attributes]) {
    if (name !== 'open' && !wanted.hasAttribute(name)) node.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  }
  morphChildren(node, wanted);
}

function morphChildren(parent, wanted) {
  const unused = new Map();
  for (const child of parent.childNodes) {
    if (!unused.has(keyOf(child))) unused.set(keyOf(child), []);
    unused.get(keyOf(child)).push(child);
  }
  const children = [...wanted.childNodes].map((child) => {
    const kept = unused.get(keyOf(child))?.shift();
    if (kept !== undefined) morph(kept, child);
    return kept ?? child;
  });
  for (const child of [...unused.values()].flat()) child.remove();
  let next = parent.firstChild;
  for (const child of children) {
    // Moving an element takes the focus from it, so the others move around it.
    if (child === next || child.contains(document.activeElement)) next = child.nextSibling;
    else parent.insertBefore(child, next);
  }
}

function showLiveness() {
  const isDown = isOffline || 'down' in app.dataset;
  const state = (isPaused && 'Paused') || (isDown && 'Offline') || 'Live';
  live.hidden = app.dataset.live !== 'true';
  live.textContent = state;
  live.className = state.toLowerCase();
}

async function refresh() {
  const turn = ++latestRefresh;
  const page = await fetch(address, { signal: AbortSignal.timeout(DEADLINE_MS) })
    .then(async (response) => parse(await response.text()))
    .catch(() => undefined);
  if (turn !== latestRefresh) return;
  const wanted = page?.getElementById('app');
  if (wanted) {
    morph(app, wanted);
    document.title = page.title;
  } else if (!isOffline) {
    showToast(
      'bad',
      'The dashboard is not answering, or you were signed out. This page is out of date.',
    );
  }
  if (wanted && isOffline) toast.replaceChildren();
  isOffline = !wanted;
  showLiveness();
}

async function keepFresh() {
  const isSelecting = getSelection().type === 'Range' && !document.activeElement.matches('input');
  const isWanted = app.dataset.live === 'true' && !isPaused && !document.hidden && !isSelecting;
  const startedAt = performance.now();
  if (isWanted) await refresh();
  // A page that is slow to make is asked for less often, to spare a database that is suffering.
  setTimeout(
    keepFresh,
    Math.max(REFRESH_MS, Math.min(3 * (performance.now() - startedAt), 10_000)),
  );
}

function showToast(tone, text) {
  const note = Object.assign(document.createElement('p'), {
    className: `note ${tone}`,
    textContent: text,
  });
  toast.replaceChildren(note);
  clearTimeout(toastTimer);
  if (tone === 'good') toastTimer = setTimeout(() => note.remove(), TOAST_MS);
}

async function send(form) {
  const response = await fetch(address, {
    method: 'POST',
    body: new URLSearchParams(new FormData(form)),
  });
  const text = await response.text();
  const page = parse(text);
  const question = page.getElementById('confirm');
  if (question !== null) {
    askingForm = form;
    dialog.replaceChildren(question);
    dialog.showModal();
    return;
  }
  dialog.close();
  const outcome = page.getElementById('outcome');
  if (outcome === null) {
    const isPlain = response.headers.get('content-type')?.startsWith('text/plain');
    showToast(
      'bad',
      isPlain ? text : `The server answered ${response.status}. Load the page again.`,
    );
    return;
  }
  showToast(outcome.classList[1], outcome.textContent);
  if (response.ok) (form.id === 'confirm' ? askingForm : form).reset();
  await refresh();
}

document.addEventListener('submit', async (event) => {
  const form = event.target;
  if (form.method !== 'post' || app.contains(form.closest('#confirm'))) return;
  event.preventDefault();
  if (form.isSending) return;
  form.isSending = true;
  form.ariaBusy = 'true';
  await send(form).catch(() => {
    dialog.close();
    showToast('bad', 'The dashboard did not answer. The change may or may not have been made.');
  });
  form.isSending = false;
  form.ariaBusy = null;
});

dialog.addEventListener('click', (event) => {
  if (!event.target.matches('[data-dismiss]')) return;
  event.preventDefault();
  dialog.close();
});

toast.addEventListener('click', () => toast.replaceChildren());

live.addEventListener('click', () => {
  isPaused = !isPaused;
  showLiveness();
});

document.addEventListener('keydown', (event) => {
  if (event.key === 'Escape') toast.replaceChildren();
  const search = document.querySelector('input[type=search]');
  if (event.key !== '/' || search === null || event.target.matches('input, select')) return;
  event.preventDefault();
  search.focus();
});

// On a phone the menu scrolls sideways.
for (const link of document.querySelectorAll('aside [aria-current=page]')) {
  link.parentElement.scrollLeft = link.offsetLeft - (innerWidth - link.offsetWidth) / 2;
}
showLiveness();
setTimeout(keepFresh, REFRESH_MS);
