/** Whether a permission is already granted. Asking this way never prompts. */
export function granted(permission: Deno.PermissionDescriptor): boolean {
  try {
    return Deno.permissions.querySync(permission).state === "granted";
  } catch {
    return false;
  }
}

/** An environment variable, or `undefined` if it is unset, blank or not permitted. */
export function readEnv(variable: string): string | undefined {
  if (!granted({ name: "env", variable })) return undefined;
  return Deno.env.get(variable)?.trim() || undefined;
}
