// p-queue's rules for options: anything invalid is a TypeError, and fractions are allowed.

import {wrongType} from '../support/check.js';

const rule =
  (wanted: string, accepts: (value: number) => boolean) =>
  (name: string, value: unknown): number => {
    if (typeof value !== 'number' || !accepts(value)) throw wrongType(name, wanted, value);
    return value;
  };

export const checkCap = rule('a number from 1 and up', n => n >= 1);
export const checkInterval = rule('a finite number >= 0', n => n >= 0 && n < Infinity);
export const checkPriority = rule('a finite number', Number.isFinite);
export const checkTimeout = rule('a positive finite number', n => n > 0 && n < Infinity);
