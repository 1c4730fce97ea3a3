// An error that we make inside a fiber has only Effect's frames on its stack, which tell a user nothing.
const unnamed = new WeakSet<object>()

/** Marks an error as ours, and as made where no caller was in sight. */
export const ownError = <E extends Error>(error: E): E => (unnamed.add(error), error)

/** Gives such an error the present stack, once. Any other error is left as it is. */
export const nameCallers = (error: unknown): void => {
  if (unnamed.delete(error as object)) Error.captureStackTrace?.(error as object, nameCallers)
}
