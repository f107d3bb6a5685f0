// Generated from protos/ by `deno task generate`.

export const TraceConfig = {
  buffers: 1,
  dataSources: 2,
  durationMs: 3,
  enableExtraGuardrails: 4,
  lockdownMode: 5,
  producers: 6,
  statsdMetadata: 7,
  writeIntoFile: 8,
  fileWritePeriodMs: 9,
  maxFileSizeBytes: 10,
  guardrailOverrides: 11,
  deferredStart: 12,
  flushPeriodMs: 13,
  flushTimeoutMs: 14,
  notifyTraceur: 16,
  triggerConfig: 17,
  activateTriggers: 18,
  allowUserBuildTracing: 19,
  builtinDataSources: 20,
  incrementalStateConfig: 21,
  uniqueSessionName: 22,
  dataSourceStopTimeoutMs: 23,
  compressionType: 24,
  incidentReportConfig: 25,
  traceUuidMsb: 27,
  traceUuidLsb: 28,
  outputPath: 29,
  bugreportScore: 30,
  statsdLogging: 31,
  traceFilter: 33,
  androidReportConfig: 34,
  cmdTraceStartDelay: 35,
  preferSuspendClockForDuration: 36,
  bugreportFilename: 38,
  sessionSemaphores: 39,
  priorityBoost: 40,
  exclusivePrio: 41,
  traceAllMachines: 43,
  writeFlushMode: 44,
  fflushPostWrite: 45,
  compression: 47,
  traceAttributes: 48,
} as const;

export const TraceConfigBufferConfig = {
  sizeKb: 1,
  fillPolicy: 4,
  transferOnClone: 5,
  clearBeforeClone: 6,
  name: 7,
  experimentalMode: 8,
} as const;

export const TraceConfigBufferConfigFillPolicy = {
  UNSPECIFIED: 0,
  RING_BUFFER: 1,
  DISCARD: 2,
} as const;

export const TraceConfigBufferConfigExperimentalMode = {
  MODE_UNSPECIFIED: 0,
  TRACE_BUFFER_V2: 1,
} as const;

export const TraceConfigDataSource = {
  config: 1,
  producerNameFilter: 2,
  producerNameRegexFilter: 3,
  machineNameFilter: 4,
} as const;

export const TraceConfigBuiltinDataSource = {
  disableClockSnapshotting: 1,
  disableTraceConfig: 2,
  disableSystemInfo: 3,
  disableServiceEvents: 4,
  primaryTraceClock: 5,
  snapshotIntervalMs: 6,
  preferSuspendClockForSnapshot: 7,
  disableChunkUsageHistograms: 8,
  disableExtensionDescriptors: 9,
  enableConcurrentSessionEvents: 10,
} as const;

export const TraceConfigLockdownModeOperation = {
  LOCKDOWN_UNCHANGED: 0,
  LOCKDOWN_CLEAR: 1,
  LOCKDOWN_SET: 2,
} as const;

export const TraceConfigProducerConfig = { producerName: 1, shmSizeKb: 2, pageSizeKb: 3 } as const;

export const TraceConfigTriggerConfig = {
  triggerMode: 1,
  triggers: 2,
  triggerTimeoutMs: 3,
  useCloneSnapshotIfAvailable: 5,
} as const;

export const TraceConfigTriggerConfigTriggerMode = {
  UNSPECIFIED: 0,
  START_TRACING: 1,
  STOP_TRACING: 2,
  CLONE_SNAPSHOT: 4,
} as const;

export const TraceConfigTriggerConfigTrigger = {
  name: 1,
  producerNameRegex: 2,
  stopDelayMs: 3,
  maxPer_24H: 4,
  skipProbability: 5,
} as const;

export const TraceConfigIncrementalStateConfig = { clearPeriodMs: 1 } as const;

export const TraceConfigCompressionType = {
  COMPRESSION_TYPE_UNSPECIFIED: 0,
  COMPRESSION_TYPE_DEFLATE: 1,
} as const;

export const TraceConfigCompressionConfig = { deflate: 1, zstd: 2 } as const;

export const TraceConfigCompressionConfigZstd = { level: 1 } as const;

export const TraceConfigStatsdLogging = {
  STATSD_LOGGING_UNSPECIFIED: 0,
  STATSD_LOGGING_ENABLED: 1,
  STATSD_LOGGING_DISABLED: 2,
} as const;

export const TraceConfigCmdTraceStartDelay = { minDelayMs: 1, maxDelayMs: 2 } as const;

export const TraceConfigSessionSemaphore = { name: 1, maxOtherSessionCount: 2 } as const;

export const TraceConfigWriteFlushMode = {
  WRITE_FLUSH_UNSPECIFIED: 0,
  WRITE_FLUSH_AUTO: 1,
  WRITE_FLUSH_DISABLED: 2,
  WRITE_FLUSH_ENABLED: 3,
} as const;

export const TraceConfigFFlushMode = {
  FFLUSH_UNSPECIFIED: 0,
  FFLUSH_DISABLED: 1,
  FFLUSH_ENABLED: 2,
} as const;

export const DataSourceConfig = {
  name: 1,
  targetBuffer: 2,
  traceDurationMs: 3,
  tracingSessionId: 4,
  enableExtraGuardrails: 6,
  stopTimeoutMs: 7,
  sessionInitiator: 8,
  bufferExhaustedPolicy: 9,
  priorityBoost: 10,
  targetBufferName: 11,
  protovmConfig: 12,
  ftraceConfig: 100,
  chromeConfig: 101,
  inodeFileConfig: 102,
  processStatsConfig: 103,
  sysStatsConfig: 104,
  heapprofdConfig: 105,
  androidPowerConfig: 106,
  androidLogConfig: 107,
  gpuCounterConfig: 108,
  packagesListConfig: 109,
  javaHprofConfig: 110,
  perfEventConfig: 111,
  vulkanMemoryConfig: 112,
  trackEventConfig: 113,
  androidPolledStateConfig: 114,
  interceptorConfig: 115,
  androidGameInterventionListConfig: 116,
  statsdTracingConfig: 117,
  androidSystemPropertyConfig: 118,
  systemInfoConfig: 119,
  networkPacketTraceConfig: 120,
  surfaceflingerLayersConfig: 121,
  preferSuspendClockForDuration: 122,
  surfaceflingerTransactionsConfig: 123,
  androidSdkSyspropGuardConfig: 124,
  etwConfig: 125,
  protologConfig: 126,
  v8Config: 127,
  androidInputEventConfig: 128,
  pixelModemConfig: 129,
  windowmanagerConfig: 130,
  chromiumSystemMetrics: 131,
  kernelWakelocksConfig: 132,
  gpuRenderstagesConfig: 133,
  chromiumHistogramSamples: 134,
  appWakelocksConfig: 135,
  frozenFtraceConfig: 136,
  cpuPerUidConfig: 137,
  userListConfig: 138,
  inputmethodConfig: 139,
  androidAflagsConfig: 140,
  journaldConfig: 141,
  displayVideoConfig: 142,
  chromiumStackSamplingProfiler: 143,
  chromiumSamplingHeapProfiler: 144,
  qnxConfig: 150,
  legacyConfig: 1000,
  forTesting: 1001,
} as const;

export const DataSourceConfigSessionInitiator = {
  SESSION_INITIATOR_UNSPECIFIED: 0,
  SESSION_INITIATOR_TRUSTED_SYSTEM: 1,
} as const;

export const DataSourceConfigBufferExhaustedPolicy = {
  BUFFER_EXHAUSTED_UNSPECIFIED: 0,
  BUFFER_EXHAUSTED_DROP: 1,
  BUFFER_EXHAUSTED_STALL_THEN_ABORT: 2,
  BUFFER_EXHAUSTED_STALL_THEN_DROP: 3,
} as const;

export const TrackEventConfig = {
  disabledCategories: 1,
  enabledCategories: 2,
  disabledTags: 3,
  enabledTags: 4,
  disableIncrementalTimestamps: 5,
  timestampUnitMultiplier: 6,
  filterDebugAnnotations: 7,
  enableThreadTimeSampling: 8,
  filterDynamicEventNames: 9,
  threadTimeSubsamplingNs: 10,
} as const;

export const InterceptorConfig = { name: 1, consoleConfig: 100 } as const;

export const ConsoleConfig = { output: 1, enableColors: 2 } as const;

export const ConsoleConfigOutput = {
  OUTPUT_UNSPECIFIED: 0,
  OUTPUT_STDOUT: 1,
  OUTPUT_STDERR: 2,
} as const;
