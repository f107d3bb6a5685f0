/**
 * OpenTelemetry's API. The range lets Deno use the copy that the app already has.
 *
 * @module
 */

export * as api from "npm:@opentelemetry/api@^1.9.0";
