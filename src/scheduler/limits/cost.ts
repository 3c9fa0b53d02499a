// Costs, and what a rate limit makes of one.

import {checkAmount, checkObject, wrongType} from '../../support/check.js';
import type {Cost, RateLimit} from '../types.js';

/** An object is copied, so that what was charged cannot change afterwards. */
export function checkCost(name: string, value: unknown): Cost {
  if (typeof value !== 'object') return checkAmount(name, value);
  const amounts = Object.entries(checkObject(name, value as object));
  if (amounts.length === 0) throw wrongType(name, 'a number, or numbers by unit', value);
  return Object.fromEntries(amounts.map(([unit, n]) => [unit, checkAmount(`${name}.${unit}`, n)]));
}

/** What a start counts for. `count` is 0 for an entry that only corrects another. */
export function weigh({weighted, unit}: RateLimit, cost: Cost, count = 1): number {
  return weighted ? amountOf(cost, unit) : count;
}

/** Why this limit cannot be charged this cost, if so. */
function mismatch({weighted, unit}: RateLimit, cost: Cost): TypeError | undefined {
  if (!weighted || typeof cost === 'number') return undefined;
  if (unit === undefined) return wrongType('cost', 'a number for a limit without `unit`', cost);
  return Object.hasOwn(cost, unit) ? undefined : wrongType(`cost.${unit}`, 'a number', undefined);
}

export function checkUnits(limits: readonly RateLimit[], cost: Cost): void {
  for (const each of limits) {
    const error = mismatch(each, cost);
    if (error !== undefined) throw error;
  }
}

/** Why a task of this cost can never start under these limits, if so. */
export function unaffordable(limits: readonly RateLimit[], cost: Cost): Error | undefined {
  for (const each of limits) {
    const error = mismatch(each, cost);
    if (error !== undefined) return error;
    const weight = weigh(each, cost);
    if (weight <= each.limit) continue;
    const limit = `${each.limit} ${each.unit ?? ''}`.trim();
    return new RangeError(`A \`cost\` of ${weight} can never fit the rate limit of ${limit}`);
  }
  return undefined;
}

/** Unit by unit. */
export function combine(a: Cost, b: Cost, how: (a: number, b: number) => number): Cost {
  if (typeof a === 'number' && typeof b === 'number') return how(a, b);
  const units = Object.keys({...(a as object), ...(b as object)});
  return Object.fromEntries(units.map(unit => [unit, how(amountOf(a, unit), amountOf(b, unit))]));
}

function amountOf(cost: Cost, unit: string | undefined): number {
  return typeof cost === 'number' ? cost : Number(cost[unit!]) || 0;
}
