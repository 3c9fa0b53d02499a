import {
  checkBoolean,
  checkLimit,
  checkOptions,
  checkPositive,
  checkString,
  optional,
  wrongType,
} from '../../support/check.js';
import type {RateLimit, RateLimitOption} from '../types.js';

/** Checked copies, in which a limit with a `unit` is `weighted`. */
export function readRateLimits(name: string, option: RateLimitOption = []): RateLimit[] {
  return [option].flat().map(each => {
    if (each instanceof Promise) throw wrongType(name, 'an object', each);
    checkOptions(each, ['limit', 'interval', 'weighted', 'unit', 'burst'], name);
    const unit = optional(checkString, `${name}.unit`, each.unit);
    const hasUnit = unit !== undefined;
    const weighted = optional(checkBoolean, `${name}.weighted`, each.weighted) ?? hasUnit;
    if (hasUnit && !weighted) throw wrongType(`${name}.weighted`, 'true with a `unit`', false);
    const checkSize = weighted ? checkPositive : checkLimit;
    return {
      limit: checkSize(`${name}.limit`, each.limit),
      interval: checkPositive(`${name}.interval`, each.interval),
      weighted,
      unit,
      burst: optional(checkSize, `${name}.burst`, each.burst),
    };
  });
}
