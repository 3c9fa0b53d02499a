export {ensureOk, HttpError} from './ensure-ok.js';
export {httpOptions, type HttpOptions} from './http-options.js';
export {isTransient, retryAfter} from './transient.js';
