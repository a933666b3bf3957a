repo:
  namespace: pipeflex
  api: v2.0
