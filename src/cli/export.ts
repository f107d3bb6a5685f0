import { exportAndCount } from "../to_otlp/export_trace.ts";
import { writeChromeJson } from "./chrome_json.ts";
import { type Command, onlyFile, UsageError } from "./command.ts";
import { warnIfTruncated, withInput } from "./input.ts";
import { counted, Output, say } from "./output.ts";

export const exportCommand: Command = {
  summary: "Send a trace to an OpenTelemetry backend, or convert it to JSON",
  usage: "FILE --to otlp|json [OPTIONS]",
  notes:
    "OTLP export also reads the OTEL_* variables; put secrets in OTEL_EXPORTER_OTLP_HEADERS.\n" +
    "It exits with 1 if any span was not delivered.",
  options: {
    to: { value: "FORMAT", help: "otlp, or json for Chrome's trace events" },
    url: { value: "URL", help: "for otlp: the backend (default http://localhost:4318)" },
    "service-name": { value: "NAME", help: "for otlp: the service.name of every span" },
    output: {
      short: "o",
      value: "FILE",
      help: "for json: where to write (default standard output)",
    },
  },
  examples: [
    "app.pftrace --to otlp --url http://localhost:4318",
    "app.pftrace --to json -o app.json",
  ],

  async run(invocation) {
    const file = onlyFile(invocation), format = invocation.text("to");
    if (format !== "otlp" && format !== "json") throw new UsageError("give --to otlp or --to json");
    const stray = (format === "otlp" ? ["output"] : ["url", "service-name"]).find((name) =>
      invocation.text(name)
    );
    if (stray) throw new UsageError(`--${stray} does not go with --to ${format}`);
    if (format === "json") {
      using output = new Output(invocation.text("output"));
      warnIfTruncated(await withInput(file, (input) => writeChromeJson(input, output)));
      return output.commit();
    }
    const options = { url: invocation.text("url"), serviceName: invocation.text("service-name") };
    const { sent, read } = await withInput(file, (input) => exportAndCount(input, options));
    const { exported = 0, dropped = 0, exportedPoints = 0 } = sent;
    warnIfTruncated(read);
    say(
      `exported ${counted(exported, "span")} and ${counted(exportedPoints, "counter value")}` +
        (dropped > 0 ? `; could not deliver ${counted(dropped, "span")}` : ""),
    );
    return dropped > 0 ? 1 : 0;
  },
};
