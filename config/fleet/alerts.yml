# Prometheus alert rules for boxes that are scraped under the job name `vidwatch`.
# A box applies its own hold-offs and shelves, so its alarms are passed on without a wait.
groups:
  - name: vidwatch
    rules:
      - alert: VidwatchAlarm
        expr: vidwatch_alarm{severity="alarm"} == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.box }}: {{ $labels.type }} on {{ $labels.subject }}, origin {{ $labels.origin }}"

      # Stills and fades at the source are mostly programme, so brief warnings are left out.
      - alert: VidwatchWarning
        expr: vidwatch_alarm{severity="warning"} == 1
        for: 1m
        annotations:
          summary: "{{ $labels.box }}: {{ $labels.type }} on {{ $labels.subject }}, origin {{ $labels.origin }}"

      - alert: VidwatchBoxDown
        expr: up{job="vidwatch"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer, so its alarms cannot be seen"

      - alert: VidwatchBoxBlind
        expr: vidwatch_state{state="unknown"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.box }} cannot see enough to judge its video"

      - alert: VidwatchBoxProblem
        expr: vidwatch_problems > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.box }} has a problem of its own; `vidwatch status` names it"

      - alert: VidwatchBoxRestarting
        expr: resets(vidwatch_uptime_seconds[30m]) >= 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.box }} keeps restarting"

      # Faults that are each too short for an alarm.
      - alert: VidwatchLinkErrors
        expr: rate(vidwatch_link_errored_frames_total[15m]) / rate(vidwatch_link_frames_total[15m]) > 0.01
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.box }}: more than 1 % of the frames on {{ $labels.link }} are errored"

      - alert: VidwatchDroppingFrames
        expr: rate(vidwatch_input_dropped_frames_total[5m]) > 0.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.box }} is losing frames of {{ $labels.input }}; the feed is not at fault"

      # A Raspberry Pi starts to slow down at 80 degrees.
      - alert: VidwatchBoardHot
        expr: vidwatch_board_temperature_celsius >= 80 or vidwatch_board_throttled == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.box }} is hot or is being slowed down"

      - alert: VidwatchUnderVoltage
        expr: max_over_time(vidwatch_board_under_voltage[10m]) == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.box }} has a weak power supply"
