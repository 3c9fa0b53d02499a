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
    return describe(Object(thrown) as Shape);
  } catch {
    return 'an error';
  }
}

function describe(error: Shape): string {
  if (Number.isInteger(error.status)) return `status ${error.status}`;
  const code = [error.cause?.code, error.code].find(
    each => typeof each === 'string' && CODE.test(each),
  );
  return (
    (code as string | undefined) ??
    (/^[A-Za-z]{0,40}Error$/.test(String(error.name)) ? (error.name as string) : 'an error')
  );
}
