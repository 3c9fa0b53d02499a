export {RemoteError} from '../redis/error.js';
export type {Connection} from '../redis/place.js';
export type {Budget} from '../scheduler/index.js';
export {type BudgetOptions, sharedBudget} from './shared-budget.js';
