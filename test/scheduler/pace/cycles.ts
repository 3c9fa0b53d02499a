/** A hundred calls in ten seconds, and then a brief refusal with eight under way. */
export const wall = {
  kind: 'limit',
  sent: 103,
  accepted: 100,
  openMs: 9900,
  closedMs: 100,
  probes: 0,
  silentMs: 0,
  onlyRetriesFail: false,
  wasPaused: false,
  held: 8,
  passedBeside: 7,
  mostAccepted: 8,
  blur: 0.001,
  latencyMs: 800,
};

export const silence = {
  ...wall,
  held: 0,
  passedBeside: 0,
  probes: 30,
  silentMs: 20_000,
  closedMs: 21_000,
};
