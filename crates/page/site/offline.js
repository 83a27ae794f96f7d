// The service worker, which keeps the page's files for use without a network.

// packaging/build-page fills in these two.
const VERSION = "";
const FILES = [""];

const worker = /** @type {ServiceWorkerGlobalScope} */ (/** @type {unknown} */ (self));
// Other pages, and other copies of this one, may share the host.
const PREFIX = `sstvd ${worker.registration.scope} `;

/** @param {string} name */
async function keep(name) {
  const response = await fetch(name, { cache: "reload" });
  if (!response.ok) throw new Error(`cannot fetch ${name}`);
  // A new response, since a page cannot be opened from one that the host redirected.
  const copy = new Response(await response.blob(), { headers: response.headers });
  await (await caches.open(PREFIX + VERSION)).put(name, copy);
}

async function takeOver() {
  const isOld = (/** @type {string} */ name) => name.startsWith(PREFIX) && name !== PREFIX + VERSION;
  await Promise.all((await caches.keys()).filter(isOld).map((name) => caches.delete(name)));
  await worker.clients.claim();
}

/** @param {Request} request */
async function answer(request) {
  const { origin, pathname } = new URL(request.url);
  const address = origin + pathname === worker.registration.scope ? "index.html" : origin + pathname;
  return (await caches.match(address, { cacheName: PREFIX + VERSION })) ?? fetch(request);
}

// A new version waits until no page of the old one is open, so that none gets files of both.
worker.addEventListener("install", (event) => event.waitUntil(Promise.all(FILES.filter((name) => name !== "offline.js").map(keep))));
worker.addEventListener("activate", (event) => event.waitUntil(takeOver()));
worker.addEventListener("fetch", (event) => event.respondWith(answer(event.request)));
