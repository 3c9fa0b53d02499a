/** Called before an entry point loads its peers, so that a missing one gets a message that says what to do. */
export function checkPeers(entry: string, peers: string, load: () => unknown): void {
  try {
    if (typeof require === 'function') load();
  } catch (cause) {
    if ((cause as {code?: string}).code !== 'MODULE_NOT_FOUND') throw cause;
    throw new Error(`${entry} needs more to be installed. Run: npm install ${peers}`, {cause});
  }
}
