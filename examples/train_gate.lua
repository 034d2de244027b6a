-- The Train-Gate system, wired by hand in OMSimulator. Export its three FMUs first:
--   fmu-detector export train-gate --backend native --block plant --out plant.fmu
--   fmu-detector export train-gate --backend native --block attack --out attack.fmu
--   fmu-detector export train-gate --backend native --out detector.fmu
--   OMSimulator train_gate.lua
oms_newModel("model")
oms_addSystem("model.root", oms_system_wc)
for _, name in ipairs({"plant", "attack", "detector"}) do
  oms_addSubModel("model.root." .. name, name .. ".fmu")
end

-- All signals take the same path, so that they reach the detector together.
for _, signal in ipairs({"position", "speed", "reference_speed", "sensor_1", "sensor_2"}) do
  oms_addConnection("model.root.plant." .. signal, "model.root.attack." .. signal)
  oms_addConnection("model.root.attack." .. signal .. "_out", "model.root.detector." .. signal)
end
oms_addConnection("model.root.attack.position_out", "model.root.plant.position_feedback")

oms_setFixedStepSize("model.root", 0.1)
oms_setStopTime("model", 200)
oms_setResultFile("model", "train_gate.mat")
oms_instantiate("model")
oms_setInteger("model.root.attack.attack1_kind", 2) -- a ramp, on signal 1: the position
oms_setReal("model.root.attack.attack1_size", 0.02)
oms_initialize("model")
oms_simulate("model")
print("alarm at " .. oms_getReal("model.root.detector.alarm_time") .. " s")
oms_terminate("model")
oms_delete("model")
