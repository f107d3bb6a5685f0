// Generated from protos/ by `deno task generate`.

/** Perfetto's `TraceConfig` message. */
export interface TraceConfig {
  /** `buffers`, field 1. */
  buffers?: (TraceConfigBufferConfig)[];
  /** `data_sources`, field 2. */
  dataSources?: (TraceConfigDataSource)[];
  /** `duration_ms`, field 3. */
  durationMs?: number;
  /** `enable_extra_guardrails`, field 4. */
  enableExtraGuardrails?: boolean;
  /** `lockdown_mode`, field 5. */
  lockdownMode?: "LOCKDOWN_UNCHANGED" | "LOCKDOWN_CLEAR" | "LOCKDOWN_SET";
  /** `producers`, field 6. */
  producers?: (TraceConfigProducerConfig)[];
  /** `statsd_metadata`, field 7. */
  statsdMetadata?: object;
  /** `write_into_file`, field 8. */
  writeIntoFile?: boolean;
  /** `file_write_period_ms`, field 9. */
  fileWritePeriodMs?: number;
  /** `max_file_size_bytes`, field 10. */
  maxFileSizeBytes?: number;
  /** `guardrail_overrides`, field 11. */
  guardrailOverrides?: object;
  /** `deferred_start`, field 12. */
  deferredStart?: boolean;
  /** `flush_period_ms`, field 13. */
  flushPeriodMs?: number;
  /** `flush_timeout_ms`, field 14. */
  flushTimeoutMs?: number;
  /** `notify_traceur`, field 16. */
  notifyTraceur?: boolean;
  /** `trigger_config`, field 17. */
  triggerConfig?: TraceConfigTriggerConfig;
  /** `activate_triggers`, field 18. */
  activateTriggers?: (string)[];
  /** `allow_user_build_tracing`, field 19. */
  allowUserBuildTracing?: boolean;
  /** `builtin_data_sources`, field 20. */
  builtinDataSources?: TraceConfigBuiltinDataSource;
  /** `incremental_state_config`, field 21. */
  incrementalStateConfig?: TraceConfigIncrementalStateConfig;
  /** `unique_session_name`, field 22. */
  uniqueSessionName?: string;
  /** `data_source_stop_timeout_ms`, field 23. */
  dataSourceStopTimeoutMs?: number;
  /** `compression_type`, field 24. */
  compressionType?: "COMPRESSION_TYPE_UNSPECIFIED" | "COMPRESSION_TYPE_DEFLATE";
  /** `incident_report_config`, field 25. */
  incidentReportConfig?: object;
  /** `trace_uuid_msb`, field 27. */
  traceUuidMsb?: number;
  /** `trace_uuid_lsb`, field 28. */
  traceUuidLsb?: number;
  /** `output_path`, field 29. */
  outputPath?: string;
  /** `bugreport_score`, field 30. */
  bugreportScore?: number;
  /** `statsd_logging`, field 31. */
  statsdLogging?:
    | "STATSD_LOGGING_UNSPECIFIED"
    | "STATSD_LOGGING_ENABLED"
    | "STATSD_LOGGING_DISABLED";
  /** `trace_filter`, field 33. */
  traceFilter?: object;
  /** `android_report_config`, field 34. */
  androidReportConfig?: object;
  /** `cmd_trace_start_delay`, field 35. */
  cmdTraceStartDelay?: TraceConfigCmdTraceStartDelay;
  /** `prefer_suspend_clock_for_duration`, field 36. */
  preferSuspendClockForDuration?: boolean;
  /** `bugreport_filename`, field 38. */
  bugreportFilename?: string;
  /** `session_semaphores`, field 39. */
  sessionSemaphores?: (TraceConfigSessionSemaphore)[];
  /** `priority_boost`, field 40. */
  priorityBoost?: object;
  /** `exclusive_prio`, field 41. */
  exclusivePrio?: number;
  /** `trace_all_machines`, field 43. */
  traceAllMachines?: boolean;
  /** `write_flush_mode`, field 44. */
  writeFlushMode?:
    | "WRITE_FLUSH_UNSPECIFIED"
    | "WRITE_FLUSH_AUTO"
    | "WRITE_FLUSH_DISABLED"
    | "WRITE_FLUSH_ENABLED";
  /** `fflush_post_write`, field 45. */
  fflushPostWrite?: "FFLUSH_UNSPECIFIED" | "FFLUSH_DISABLED" | "FFLUSH_ENABLED";
  /** `compression`, field 47. */
  compression?: TraceConfigCompressionConfig;
  /** `trace_attributes`, field 48. */
  traceAttributes?: object;
}

/**
 * Perfetto's `TraceConfig.BufferConfig` message.
 * @ignore
 */
export interface TraceConfigBufferConfig {
  /** `size_kb`, field 1. */
  sizeKb?: number;
  /** `fill_policy`, field 4. */
  fillPolicy?: "UNSPECIFIED" | "RING_BUFFER" | "DISCARD";
  /** `transfer_on_clone`, field 5. */
  transferOnClone?: boolean;
  /** `clear_before_clone`, field 6. */
  clearBeforeClone?: boolean;
  /** `name`, field 7. */
  name?: string;
  /** `experimental_mode`, field 8. */
  experimentalMode?: "MODE_UNSPECIFIED" | "TRACE_BUFFER_V2";
}

/**
 * Perfetto's `TraceConfig.DataSource` message.
 * @ignore
 */
export interface TraceConfigDataSource {
  /** `config`, field 1. */
  config?: DataSourceConfig;
  /** `producer_name_filter`, field 2. */
  producerNameFilter?: (string)[];
  /** `producer_name_regex_filter`, field 3. */
  producerNameRegexFilter?: (string)[];
  /** `machine_name_filter`, field 4. */
  machineNameFilter?: (string)[];
}

/**
 * Perfetto's `TraceConfig.BuiltinDataSource` message.
 * @ignore
 */
export interface TraceConfigBuiltinDataSource {
  /** `disable_clock_snapshotting`, field 1. */
  disableClockSnapshotting?: boolean;
  /** `disable_trace_config`, field 2. */
  disableTraceConfig?: boolean;
  /** `disable_system_info`, field 3. */
  disableSystemInfo?: boolean;
  /** `disable_service_events`, field 4. */
  disableServiceEvents?: boolean;
  /** `primary_trace_clock`, field 5. */
  primaryTraceClock?:
    | "BUILTIN_CLOCK_UNKNOWN"
    | "BUILTIN_CLOCK_REALTIME"
    | "BUILTIN_CLOCK_REALTIME_COARSE"
    | "BUILTIN_CLOCK_MONOTONIC"
    | "BUILTIN_CLOCK_MONOTONIC_COARSE"
    | "BUILTIN_CLOCK_MONOTONIC_RAW"
    | "BUILTIN_CLOCK_BOOTTIME"
    | "BUILTIN_CLOCK_TSC"
    | "BUILTIN_CLOCK_PERF"
    | "BUILTIN_CLOCK_TRACE_FILE"
    | "BUILTIN_CLOCK_MAX_ID";
  /** `snapshot_interval_ms`, field 6. */
  snapshotIntervalMs?: number;
  /** `prefer_suspend_clock_for_snapshot`, field 7. */
  preferSuspendClockForSnapshot?: boolean;
  /** `disable_chunk_usage_histograms`, field 8. */
  disableChunkUsageHistograms?: boolean;
  /** `disable_extension_descriptors`, field 9. */
  disableExtensionDescriptors?: boolean;
  /** `enable_concurrent_session_events`, field 10. */
  enableConcurrentSessionEvents?: boolean;
}

/**
 * Perfetto's `TraceConfig.ProducerConfig` message.
 * @ignore
 */
export interface TraceConfigProducerConfig {
  /** `producer_name`, field 1. */
  producerName?: string;
  /** `shm_size_kb`, field 2. */
  shmSizeKb?: number;
  /** `page_size_kb`, field 3. */
  pageSizeKb?: number;
}

/**
 * Perfetto's `TraceConfig.TriggerConfig` message.
 * @ignore
 */
export interface TraceConfigTriggerConfig {
  /** `trigger_mode`, field 1. */
  triggerMode?: "UNSPECIFIED" | "START_TRACING" | "STOP_TRACING" | "CLONE_SNAPSHOT";
  /** `triggers`, field 2. */
  triggers?: (TraceConfigTriggerConfigTrigger)[];
  /** `trigger_timeout_ms`, field 3. */
  triggerTimeoutMs?: number;
  /** `use_clone_snapshot_if_available`, field 5. */
  useCloneSnapshotIfAvailable?: boolean;
}

/**
 * Perfetto's `TraceConfig.TriggerConfig.Trigger` message.
 * @ignore
 */
export interface TraceConfigTriggerConfigTrigger {
  /** `name`, field 1. */
  name?: string;
  /** `producer_name_regex`, field 2. */
  producerNameRegex?: string;
  /** `stop_delay_ms`, field 3. */
  stopDelayMs?: number;
  /** `max_per_24_h`, field 4. */
  maxPer_24H?: number;
  /** `skip_probability`, field 5. */
  skipProbability?: number;
}

/**
 * Perfetto's `TraceConfig.IncrementalStateConfig` message.
 * @ignore
 */
export interface TraceConfigIncrementalStateConfig {
  /** `clear_period_ms`, field 1. */
  clearPeriodMs?: number;
}

/**
 * Perfetto's `TraceConfig.CompressionConfig` message.
 * @ignore
 */
export interface TraceConfigCompressionConfig {
  /** `deflate`, field 1. */
  deflate?: object;
  /** `zstd`, field 2. */
  zstd?: TraceConfigCompressionConfigZstd;
}

/**
 * Perfetto's `TraceConfig.CompressionConfig.Zstd` message.
 * @ignore
 */
export interface TraceConfigCompressionConfigZstd {
  /** `level`, field 1. */
  level?: number;
}

/**
 * Perfetto's `TraceConfig.CmdTraceStartDelay` message.
 * @ignore
 */
export interface TraceConfigCmdTraceStartDelay {
  /** `min_delay_ms`, field 1. */
  minDelayMs?: number;
  /** `max_delay_ms`, field 2. */
  maxDelayMs?: number;
}

/**
 * Perfetto's `TraceConfig.SessionSemaphore` message.
 * @ignore
 */
export interface TraceConfigSessionSemaphore {
  /** `name`, field 1. */
  name?: string;
  /** `max_other_session_count`, field 2. */
  maxOtherSessionCount?: number;
}

/** Perfetto's `DataSourceConfig` message. */
export interface DataSourceConfig {
  /** `name`, field 1. */
  name?: string;
  /** `target_buffer`, field 2. */
  targetBuffer?: number;
  /** `trace_duration_ms`, field 3. */
  traceDurationMs?: number;
  /** `tracing_session_id`, field 4. */
  tracingSessionId?: number;
  /** `enable_extra_guardrails`, field 6. */
  enableExtraGuardrails?: boolean;
  /** `stop_timeout_ms`, field 7. */
  stopTimeoutMs?: number;
  /** `session_initiator`, field 8. */
  sessionInitiator?: "SESSION_INITIATOR_UNSPECIFIED" | "SESSION_INITIATOR_TRUSTED_SYSTEM";
  /** `buffer_exhausted_policy`, field 9. */
  bufferExhaustedPolicy?:
    | "BUFFER_EXHAUSTED_UNSPECIFIED"
    | "BUFFER_EXHAUSTED_DROP"
    | "BUFFER_EXHAUSTED_STALL_THEN_ABORT"
    | "BUFFER_EXHAUSTED_STALL_THEN_DROP";
  /** `priority_boost`, field 10. */
  priorityBoost?: object;
  /** `target_buffer_name`, field 11. */
  targetBufferName?: string;
  /** `protovm_config`, field 12. */
  protovmConfig?: object;
  /** `ftrace_config`, field 100. */
  ftraceConfig?: object;
  /** `chrome_config`, field 101. */
  chromeConfig?: object;
  /** `inode_file_config`, field 102. */
  inodeFileConfig?: object;
  /** `process_stats_config`, field 103. */
  processStatsConfig?: object;
  /** `sys_stats_config`, field 104. */
  sysStatsConfig?: object;
  /** `heapprofd_config`, field 105. */
  heapprofdConfig?: object;
  /** `android_power_config`, field 106. */
  androidPowerConfig?: object;
  /** `android_log_config`, field 107. */
  androidLogConfig?: object;
  /** `gpu_counter_config`, field 108. */
  gpuCounterConfig?: object;
  /** `packages_list_config`, field 109. */
  packagesListConfig?: object;
  /** `java_hprof_config`, field 110. */
  javaHprofConfig?: object;
  /** `perf_event_config`, field 111. */
  perfEventConfig?: object;
  /** `vulkan_memory_config`, field 112. */
  vulkanMemoryConfig?: object;
  /** `track_event_config`, field 113. */
  trackEventConfig?: TrackEventConfig;
  /** `android_polled_state_config`, field 114. */
  androidPolledStateConfig?: object;
  /** `interceptor_config`, field 115. */
  interceptorConfig?: InterceptorConfig;
  /** `android_game_intervention_list_config`, field 116. */
  androidGameInterventionListConfig?: object;
  /** `statsd_tracing_config`, field 117. */
  statsdTracingConfig?: object;
  /** `android_system_property_config`, field 118. */
  androidSystemPropertyConfig?: object;
  /** `system_info_config`, field 119. */
  systemInfoConfig?: object;
  /** `network_packet_trace_config`, field 120. */
  networkPacketTraceConfig?: object;
  /** `surfaceflinger_layers_config`, field 121. */
  surfaceflingerLayersConfig?: object;
  /** `prefer_suspend_clock_for_duration`, field 122. */
  preferSuspendClockForDuration?: boolean;
  /** `surfaceflinger_transactions_config`, field 123. */
  surfaceflingerTransactionsConfig?: object;
  /** `android_sdk_sysprop_guard_config`, field 124. */
  androidSdkSyspropGuardConfig?: object;
  /** `etw_config`, field 125. */
  etwConfig?: object;
  /** `protolog_config`, field 126. */
  protologConfig?: object;
  /** `v8_config`, field 127. */
  v8Config?: object;
  /** `android_input_event_config`, field 128. */
  androidInputEventConfig?: object;
  /** `pixel_modem_config`, field 129. */
  pixelModemConfig?: object;
  /** `windowmanager_config`, field 130. */
  windowmanagerConfig?: object;
  /** `chromium_system_metrics`, field 131. */
  chromiumSystemMetrics?: object;
  /** `kernel_wakelocks_config`, field 132. */
  kernelWakelocksConfig?: object;
  /** `gpu_renderstages_config`, field 133. */
  gpuRenderstagesConfig?: object;
  /** `chromium_histogram_samples`, field 134. */
  chromiumHistogramSamples?: object;
  /** `app_wakelocks_config`, field 135. */
  appWakelocksConfig?: object;
  /** `frozen_ftrace_config`, field 136. */
  frozenFtraceConfig?: object;
  /** `cpu_per_uid_config`, field 137. */
  cpuPerUidConfig?: object;
  /** `user_list_config`, field 138. */
  userListConfig?: object;
  /** `inputmethod_config`, field 139. */
  inputmethodConfig?: object;
  /** `android_aflags_config`, field 140. */
  androidAflagsConfig?: object;
  /** `journald_config`, field 141. */
  journaldConfig?: object;
  /** `display_video_config`, field 142. */
  displayVideoConfig?: object;
  /** `chromium_stack_sampling_profiler`, field 143. */
  chromiumStackSamplingProfiler?: object;
  /** `chromium_sampling_heap_profiler`, field 144. */
  chromiumSamplingHeapProfiler?: object;
  /** `qnx_config`, field 150. */
  qnxConfig?: object;
  /** `legacy_config`, field 1000. */
  legacyConfig?: string;
  /** `for_testing`, field 1001. */
  forTesting?: object;
}

/**
 * Perfetto's `TrackEventConfig` message.
 * @ignore
 */
export interface TrackEventConfig {
  /** `disabled_categories`, field 1. */
  disabledCategories?: (string)[];
  /** `enabled_categories`, field 2. */
  enabledCategories?: (string)[];
  /** `disabled_tags`, field 3. */
  disabledTags?: (string)[];
  /** `enabled_tags`, field 4. */
  enabledTags?: (string)[];
  /** `disable_incremental_timestamps`, field 5. */
  disableIncrementalTimestamps?: boolean;
  /** `timestamp_unit_multiplier`, field 6. */
  timestampUnitMultiplier?: number;
  /** `filter_debug_annotations`, field 7. */
  filterDebugAnnotations?: boolean;
  /** `enable_thread_time_sampling`, field 8. */
  enableThreadTimeSampling?: boolean;
  /** `filter_dynamic_event_names`, field 9. */
  filterDynamicEventNames?: boolean;
  /** `thread_time_subsampling_ns`, field 10. */
  threadTimeSubsamplingNs?: number;
}

/** Perfetto's `InterceptorConfig` message. */
export interface InterceptorConfig {
  /** `name`, field 1. */
  name?: string;
  /** `console_config`, field 100. */
  consoleConfig?: ConsoleConfig;
}

/**
 * Perfetto's `ConsoleConfig` message.
 * @ignore
 */
export interface ConsoleConfig {
  /** `output`, field 1. */
  output?: "OUTPUT_UNSPECIFIED" | "OUTPUT_STDOUT" | "OUTPUT_STDERR";
  /** `enable_colors`, field 2. */
  enableColors?: boolean;
}
