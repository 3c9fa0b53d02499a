export {observeLimits} from './announced/ceiling.js';
export {
  limitedFetch,
  type LimitedFetch,
  type LimitedFetchOptions,
  type RequestSummary,
} from './fetch/limited-fetch.js';
export {ensureOk, HttpError} from './ensure-ok.js';
export {httpOptions, type HttpOptions} from './http-options.js';
export {isTransient, retryAfter} from './transient.js';
