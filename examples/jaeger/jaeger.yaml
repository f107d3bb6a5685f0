# Jaeger with its traces in memory, for this machine alone:
#
#   jaeger --config examples/jaeger/jaeger.yaml
#
# Without a config, its query ports listen on every interface, and it opens a dozen others.

receivers:
  otlp:
    protocols:
      http:
        endpoint: "127.0.0.1:${env:JAEGER_OTLP_PORT:-4318}"

exporters:
  jaeger_storage_exporter:
    trace_storage: memory

extensions:
  jaeger_storage:
    backends:
      memory:
        memory:
          max_traces: 100000
  jaeger_query:
    storage:
      traces: memory
    http:
      endpoint: "127.0.0.1:${env:JAEGER_QUERY_PORT:-16686}"
    # It cannot be turned off, and nothing here uses it, so it takes any free port.
    grpc:
      endpoint: "127.0.0.1:0"

service:
  extensions: [jaeger_storage, jaeger_query]
  pipelines:
    traces:
      receivers: [otlp]
      exporters: [jaeger_storage_exporter]
  telemetry:
    metrics:
      level: none
