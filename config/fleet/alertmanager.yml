# Mails the alerts of alerts.yml. Put in your own mail server, login and addresses.
global:
  smtp_smarthost: mail.example.net:587
  smtp_from: vidwatch@example.net
  smtp_auth_username: vidwatch@example.net
  smtp_auth_password: "change me"

route:
  receiver: office
  group_by: [box]
  group_wait: 5m
  group_interval: 1h
  repeat_interval: 24h
  routes:
    - matchers: [severity="critical"]
      receiver: on-call
      group_wait: 5s
      group_interval: 1m
      repeat_interval: 4h

receivers:
  - name: on-call
    email_configs:
      - to: on-call@example.net
        send_resolved: true
        headers:
          Subject: "{{ .Status | toUpper }}: {{ (index .Alerts 0).Annotations.summary }}"
  - name: office
    email_configs:
      - to: engineering@example.net
