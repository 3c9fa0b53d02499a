// An HTTP client's error holds the request that failed. This finds the credentials in it, by their names.

/** The members under which clients keep a request, or its settings. */
const REQUEST = /^(config|options|request|req|requestOptions|\w*headers)$/i;
const NAME =
  '(?:auth|(?:set-)?cookie(?:jar)?|key|pfx|sig|username|[\\w-]{0,40}(?:authorization|(?:api|access|secret|private|subscription|auth|functions)[_-]?key|token|secret|password|passphrase|credentials?|signature))';
const CREDENTIAL = new RegExp(`^${NAME}$`, 'i');
const USERINFO = /(?<=\w:\/\/)[^\s/?#"]*@/g;
const PARAMETER = new RegExp(`([?&]${NAME}=)[^\\s&#"']+`, 'gi');
const JSON_MEMBER = new RegExp(`("${NAME}": ?")(?:[^"\\\\]|\\\\.){1,8192}`, 'gi');

/** Whether the members that lead from an error to a value pass through a request. */
export const isInRequest = (path: readonly string[]): boolean =>
  path.some(key => REQUEST.test(key));

export const isCredential = (name: unknown): boolean =>
  typeof name === 'string' && CREDENTIAL.test(name);

/** Takes credentials out of the URLs in a text, and out of a request's body. */
export function redact(text: string, isOfRequest = false): string {
  if (!isOfRequest) return text.replace(USERINFO, '').replace(PARAMETER, '$1REDACTED');
  // A form is a query without its `?`.
  return redact(`?${text}`).slice(1).replace(JSON_MEMBER, '$1REDACTED');
}
