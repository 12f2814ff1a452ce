# promtool test rules alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 30s
tests:
  - name: a healthy box raises nothing
    interval: 1m
    input_series:
      - {series: 'up{job="vidwatch", instance="mast:7241"}', values: 1x60}
      - {series: 'up{job="other", instance="db:9100"}', values: 0x60}
      - {series: 'vidwatch_state{box="mast", state="unknown"}', values: 1 1 0x58}
      - {series: 'vidwatch_problems{box="mast"}', values: 0x60}
      - {series: 'vidwatch_uptime_seconds{box="mast"}', values: 0+60x10 0+60x49}
      - {series: 'vidwatch_link_frames_total{box="mast", link="main"}', values: 0+1500x60}
      - {series: 'vidwatch_link_errored_frames_total{box="mast", link="main"}', values: 0+2x60}
      - {series: 'vidwatch_input_dropped_frames_total{box="mast", input="program"}', values: 0+1x60}
      - {series: 'vidwatch_board_temperature_celsius{box="mast"}', values: 70x60}
      - {series: 'vidwatch_board_throttled{box="mast"}', values: 0x60}
      - {series: 'vidwatch_board_under_voltage{box="mast"}', values: 0x60}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[1h])', eval_time: 1h, exp_samples: []}

  - name: an alarm is passed on at once and a warning after a minute
    interval: 30s
    input_series:
      - series: 'vidwatch_alarm{box="mast", subject="main", type="freeze", origin="link", severity="alarm"}'
        values: 1 stale
      - series: 'vidwatch_alarm{box="mast", subject="main", type="blocky", origin="source", severity="warning"}'
        values: 1x4
    alert_rule_test:
      - alertname: VidwatchAlarm
        eval_time: 0s
        exp_alerts:
          - exp_labels: {box: mast, subject: main, type: freeze, origin: link, severity: critical}
            exp_annotations: {summary: "mast: freeze on main, origin link"}
      - {alertname: VidwatchAlarm, eval_time: 30s, exp_alerts: []}
      - {alertname: VidwatchWarning, eval_time: 30s, exp_alerts: []}
      - alertname: VidwatchWarning
        eval_time: 1m
        exp_alerts:
          - exp_labels: {box: mast, subject: main, type: blocky, origin: source, severity: warning}
            exp_annotations: {summary: "mast: blocky on main, origin source"}

  - name: each trouble of a box has its alert
    interval: 1m
    input_series:
      - {series: 'up{job="vidwatch", instance="studio:7241"}', values: 0x30}
      - {series: 'vidwatch_state{box="mast", state="unknown"}', values: 1x30}
      - {series: 'vidwatch_problems{box="mast"}', values: 2x30}
      - {series: 'vidwatch_uptime_seconds{box="mast"}', values: 0+60x5 0+60x5 0+60x5 0+60x12}
      - {series: 'vidwatch_link_frames_total{box="mast", link="main"}', values: 0+1500x30}
      - {series: 'vidwatch_link_errored_frames_total{box="mast", link="main"}', values: 0+30x30}
      - {series: 'vidwatch_input_dropped_frames_total{box="mast", input="program"}', values: 0+60x30}
      - {series: 'vidwatch_board_temperature_celsius{box="mast"}', values: 82x30}
      - {series: 'vidwatch_board_throttled{box="other"}', values: 1x30}
      - {series: 'vidwatch_board_under_voltage{box="mast"}', values: 0x24 1 0x4}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 29m
        exp_samples:
          - {labels: '{alertname="VidwatchBoxDown"}', value: 1}
          - {labels: '{alertname="VidwatchBoxBlind"}', value: 1}
          - {labels: '{alertname="VidwatchBoxProblem"}', value: 1}
          - {labels: '{alertname="VidwatchBoxRestarting"}', value: 1}
          - {labels: '{alertname="VidwatchLinkErrors"}', value: 1}
          - {labels: '{alertname="VidwatchDroppingFrames"}', value: 1}
          - {labels: '{alertname="VidwatchBoardHot"}', value: 2}
          - {labels: '{alertname="VidwatchUnderVoltage"}', value: 1}
