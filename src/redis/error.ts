export type Code =
  /** The input or the result cannot be serialized, or is larger than `maxBytes`. */
  | 'ERR_REMOTE_UNSENDABLE'
  /** A job or a reply is damaged or of an unknown version, or the queue is another program's. */
  | 'ERR_REMOTE_FORMAT'
  /** Redis has not answered for `unreachableMs`, or refuses; `cause.code` is its own code. */
  | 'ERR_REMOTE_UNREACHABLE'
  /** Redis no longer has the job, or its workers kept dying or blocking. */
  | 'ERR_REMOTE_LOST';

/** A call failed on its way, and not in the handler. `code` says how. */
export class RemoteError extends Error {
  override readonly name = 'RemoteError';

  constructor(
    readonly code: Code,
    message: string,
    options?: {cause?: unknown},
  ) {
    super(message, options);
  }
}
