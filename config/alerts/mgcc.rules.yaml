# Example Prometheus rules. They assume that the scrape job is called mgcc.
groups:
  - name: mgcc
    rules:
      - alert: MgccDown
        expr: up{job="mgcc"} == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "The controller at {{ $labels.instance }} cannot be scraped"}
      - alert: MgccCyclesStopped
        expr: mgcc_healthy == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "The controller answers, but no longer cycles"}
      - alert: MgccMissingCycles
        expr: increase(mgcc_missed_cycles_total[10m]) > 10
        labels: {severity: warning}
        annotations: {summary: "The controller cannot keep its cycle time"}
      - alert: MgccSafeHold
        expr: mgcc_mode{mode="safe_hold"} == 1
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "The controller is in safe hold, and writes no references"}
      - alert: MgccOffTheGrid
        expr: mgcc_breaker_closed == 0
        labels: {severity: warning}
        annotations: {summary: "The site runs as an island"}
      - alert: MgccNotReadyToIsland
        expr: >
          sum without (state) (mgcc_readiness{state=~"not_ready|unknown"}) > 0
          and mgcc_islanding_reserve == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The site might not survive losing the grid"}
      - alert: MgccDeviceSilent
        expr: mgcc_device_up == 0
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.device }} does not answer"}
      - alert: MgccLoadShed
        expr: mgcc_shed_kw > 0.1
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.asset }} is shed"}
      - alert: MgccCriticalAlarm
        expr: mgcc_alarm{severity="critical", acknowledged="false"} == 1
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "Nobody has acknowledged {{ $labels.key }}"}
      - alert: MgccShadowMode
        expr: mgcc_live == 0
        for: 1d
        labels: {severity: info}
        annotations: {summary: "The controller has written nothing for a day"}
