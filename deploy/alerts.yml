# Prometheus alert rules for Macaw. They expect the scrape job to be called `macaw`.
groups:
  - name: macaw
    rules:
      - alert: MacawDown
        # A gateway that has not been up for a day, such as a Compose profile that is off, is left out.
        expr: up{job="macaw"} == 0 and max_over_time(up{job="macaw"}[1d]) == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
          remedy: Read its log. If it runs, the key that Prometheus uses may have been removed.

      - alert: MacawRefusesCalls
        expr: increase(macaw_refused_sessions_total{reason=~"load|sockets|key_share"}[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has refused calls for its {{ $labels.reason }}."
          remedy: Add cores or gateways, serve a quicker model, or raise MACAW_MAX_SESSIONS.

      - alert: MacawFinalsAreLate
        expr: >-
          histogram_quantile(0.95,
            sum by (instance, le) (rate(macaw_final_latency_seconds_bucket[5m]))) > 2
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "On {{ $labels.instance }}, one final in twenty takes over 2 s."
          remedy: Add cores or gateways, or serve a quicker model.

      - alert: MacawIsNearlyFull
        expr: avg_over_time(macaw_live_load[5m]) > 0.75
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} will soon refuse calls."
          remedy: Add cores or gateways.

      - alert: MacawGatewayIsNearItsOneCore
        expr: rate(process_cpu_seconds_total{job="macaw"}[5m]) > 0.8
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The gateway process of {{ $labels.instance }} needs nearly a whole core."
          remedy: Add a gateway. More workers will not help.

      - alert: MacawWorkersKeepDying
        expr: increase(macaw_worker_restarts_total[15m]) > 2
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps replacing workers of {{ $labels.model }}."
          remedy: The log has the cause. Check the machine's memory first.

      - alert: MacawUsageIsNotStored
        expr: macaw_usage_stored == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has usage only in memory, and would lose it in a restart."
          remedy: Mend the database or MACAW_DATA_DIR before you restart it.

      - alert: MacawReloadFailed
        expr: macaw_reload_succeeded == 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} still uses its earlier keys or lists."
          remedy: The log names the broken line. Mend it and reload, or the next start will fail.
