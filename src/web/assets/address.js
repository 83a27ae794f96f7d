// The page's own addresses. They follow the #, so the page works under any prefix.

/** @param {string} path */
export function encoded(path) {
  return path.split("/").map(encodeURIComponent).join("/");
}

/**
 * @param {string} path
 * @param {Record<string, string>} query Empty values are left out.
 */
export function withQuery(path, query) {
  const text = String(new URLSearchParams(Object.entries(query).filter(([, value]) => value)));
  return text ? `${path}?${text}` : path;
}

/** Where the reader is. `item` is still encoded. */
export function here() {
  const [path, text] = location.hash.replace(/^#\/?/, "").split("?");
  const [section, ...rest] = path.split("/");
  const query = new URLSearchParams(text);
  const day = (/** @type {string} */ key) => {
    const value = query.get(key) ?? "";
    return /^\d{4}-\d\d-\d\d$/.test(value) && !Number.isNaN(Date.parse(value)) ? value : "";
  };
  return {
    section,
    item: rest.join("/"),
    path: `#/${path}`,
    page: Number(query.get("page")?.match(/^[1-9]\d{0,8}$/)?.[0] ?? 1),
    filter: { satellite: query.get("satellite") ?? "", from: day("from"), to: day("to") },
  };
}

/**
 * The page of the pass in whose folder a path lies, if it does.
 * @param {string} path
 */
export function passAddress(path) {
  const [satellite, pass] = path.split("/");
  if (!satellite || !/^\d{8}T\d{6}Z[^.]*$/.test(pass)) return null;
  return `#/passes/${encoded(`${satellite}/${pass}`)}`;
}

/**
 * It keeps the present filter, which chooses the picture's neighbours.
 * @param {string} path
 */
export function pictureAddress(path) {
  return withQuery(`#/pictures/${encoded(path)}`, here().filter);
}

/** @param {string} path */
export function stackAddress(path) {
  return `#/slides/${encoded(path.slice(path.indexOf("/") + 1))}`;
}
