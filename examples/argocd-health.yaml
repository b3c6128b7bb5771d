# Teaches Argo CD the health of every kind. Without it they count as healthy whatever their status.
#   kubectl -n argocd patch configmap argocd-cm --patch-file examples/argocd-health.yaml
# Generated from the code by `BUCKETPASS_REGENERATE=1 cargo test`.
data:
  resource.customizations.health.bucketpass.dev_OpenIDProvider: &health |
    local waiting = {status = "Progressing", message = "Waiting for bucketpass to see this generation"}
    if obj.status == nil or obj.status.observedGeneration ~= obj.metadata.generation then
      return waiting
    end
    local conditions = {}
    for _, condition in ipairs(obj.status.conditions or {}) do
      conditions[condition.type] = condition
    end
    if conditions.Stalled ~= nil and conditions.Stalled.status == "True" then
      return {status = "Degraded", message = conditions.Stalled.message}
    end
    if conditions.Ready == nil then
      return waiting
    end
    return {status = conditions.Ready.status == "True" and "Healthy" or "Progressing", message = conditions.Ready.message}
  resource.customizations.health.bucketpass.dev_RolePolicy: *health
  resource.customizations.health.bucketpass.dev_Policy: *health
  resource.customizations.health.bucketpass.dev_Delegation: *health
  resource.customizations.health.bucketpass.dev_StaticKey: *health
  resource.customizations.health.bucketpass.dev_Store: *health
  resource.customizations.health.bucketpass.dev_Bucket: *health
  resource.customizations.health.bucketpass.dev_WorkloadKey: *health
