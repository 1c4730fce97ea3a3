export { RedisBudget, type RedisBudgetOptions } from "./redis/redis-budget.ts"
