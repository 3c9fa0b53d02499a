// A few words about an error, for a hold or a log. A message may quote a query or a body, so it is left out.

interface Shape {
  readonly status?: unknown;
  readonly code?: unknown;
  readonly name?: unknown;
  readonly cause?: Shape;
}

/** As the system, Node and this library write their codes. */
const CODE = /^(E[A-Z]{2,15}|EAI_[A-Z]+|(UND_)?ERR_[A-Z_\d]{1,40})$/;

export function describeError(thrown: unknown): string {
  try {
    const {status, code, name, cause} = Object(thrown) as Shape;
    if (Number.isInteger(status)) return `status ${status}`;
    for (const each of [cause?.code, code])
      if (typeof each === 'string' && CODE.test(each)) return each;
    return /^[A-Za-z]{0,40}Error$/.test(String(name)) ? (name as string) : 'an error';
  } catch {
    return 'an error';
  }
}
