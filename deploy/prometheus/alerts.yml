# docs/runbook.md has an entry for each alert. Test them with: promtool test rules *.test.yml
groups:
  - name: mencius
    rules:
      - alert: MenciusNodeDown
        expr: up{job="mencius"} == 0
        for: 2m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} does not answer" }

      - alert: MenciusNodeNotReady
        expr: mencius_ready == 0
        for: 2m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.node }} is not ready" }

      # A node that does not answer has no series, so it counts as 0 under the labels that it last had.
      # The last two terms catch a cluster whose targets have vanished, and an outage with no history.
      - alert: MenciusSiteDown
        expr: |
          max by (cluster, site) (
            mencius_ready
            or last_over_time(mencius_ready[1d]) * on (job, instance) group_left () (up{job="mencius"} == 0)
          ) == 0
          or on (cluster) (max by (cluster) (last_over_time(mencius_ready[1d])) unless on (cluster) mencius_ready)
          or on () absent(mencius_ready)
        for: 1m
        labels: { severity: critical }
        annotations: { summary: 'No node of {{ or $labels.site $labels.cluster "any cluster" }} is ready' }

      - alert: MenciusStreamHeldUp
        expr: max by (cluster, member) (mencius_waiting_on) == 1
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "The stream waits on {{ $labels.member }}" }

      - alert: MenciusSiteUnreachable
        expr: max by (cluster, site, peer) (mencius_peer_up{level="wan"}) == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.site }} cannot reach {{ $labels.peer }}" }

      - alert: MenciusPeerDown
        expr: max by (cluster, site, peer) (mencius_peer_up{level="lan"} == 0)
        for: 2m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.peer }} is out of reach within {{ $labels.site }}" }

      - alert: MenciusDetour
        expr: max by (cluster, site, peer) (mencius_peer_up - mencius_peer_direct) == 1
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.site }} reaches {{ $labels.peer }} only by a detour" }

      # A rolling restart changes the speaker a few times.
      - alert: MenciusSpeakerFlapping
        expr: max by (cluster, site) (changes(mencius_speaker_term[15m])) > 5
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.site }} keeps changing its speaker" }

      - alert: MenciusBacklogHigh
        expr: max by (cluster, site) (mencius_backlog_bytes / mencius_backlog_limit_bytes) > 0.8
        for: 2m
        labels: { severity: warning }
        annotations: { summary: "The backlog of {{ $labels.site }} is near its limit" }

      # Nodes are scraped at different moments, so each is compared with where the stream was a minute ago.
      - alert: MenciusNodeLagging
        expr: max by (cluster) (mencius_commit_index offset 1m) - on (cluster) group_right mencius_commit_index > 0
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.node }} is over a minute behind the stream" }

      - alert: MenciusMachineHalted
        expr: mencius_machine_halted == 1
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.machine }} has halted on {{ $labels.node }}" }

      - alert: MenciusMachineLagging
        expr: mencius_commit_index offset 1m - ignoring (machine) group_right mencius_machine_applied_index > 0
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.machine }} is over a minute behind on {{ $labels.node }}" }

      - alert: MenciusRestoreSlow
        expr: mencius_restoring == 1
        for: 15m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.node }} is still taking a snapshot" }

      - alert: MenciusJoiningSlow
        expr: mencius_joining == 1
        for: 15m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.node }} still has no vote" }

      - alert: MenciusCommitSlow
        expr: histogram_quantile(0.99, sum by (cluster, site, le) (rate(mencius_commit_latency_seconds_bucket[5m]))) > 1
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "Appends at {{ $labels.site }} take over a second" }

      - alert: MenciusDiskSlow
        expr: histogram_quantile(0.99, rate(mencius_sync_duration_seconds_bucket[5m])) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "Synced writes on {{ $labels.node }} take over 100 ms" }

      - alert: MenciusRefusingClients
        expr: rate(mencius_refusals_total[5m]) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.node }} refuses calls as {{ $labels.reason }}" }

      - alert: MenciusUnknownKeys
        expr: rate(mencius_denied_keys_total[5m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "Unknown keys keep dialling {{ $labels.node }}" }

      - alert: MenciusDroppingFrames
        expr: rate(mencius_dropped_frames_total[5m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.node }} keeps dropping frames" }
