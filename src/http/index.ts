export {ensureOk, HttpError} from './ensure-ok.js';
export {httpOptions, type HttpOptions} from './http-options.js';
export {retryAfter} from './retry-after.js';
export {isTransient} from './transient.js';
