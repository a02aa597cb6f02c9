global:
  scrape_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: macaw
    # If the gateways have keys, /metrics needs one. Mount a file that holds one, and add:
    # authorization:
    #   credentials_file: /etc/prometheus/macaw-key
    static_configs:
      # The gateways of docker-compose.yml. One whose profile is off shows as down.
      - targets: ["macaw:8000", "macaw-gpu:8000", "macaw-ray:8000", "macaw-postgres:8000"]
