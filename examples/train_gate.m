% The Train-Gate system in Simulink. Written from MathWorks' documentation; never run.
% Export the three FMUs into the current folder first:
%   fmu-detector export train-gate --backend native --block plant --out plant.fmu
%   fmu-detector export train-gate --backend native --block attack --out attack.fmu
%   fmu-detector export train-gate --backend native --out detector.fmu
model = 'train_gate_system';
new_system(model);
names = {'plant', 'attack', 'detector'};
for k = 1:3
    block = [model '/' names{k}];
    add_block('simulink_extras/FMU Import/FMU', block, 'FMUName', [names{k} '.fmu']);
    set_param(block, 'FMUMode', 'CoSimulation', 'FMUSampleTime', '0.1');
end

% In all three FMUs the model's five signals are ports 1 to 5, in the same order.
for port = 1:5
    add_line(model, sprintf('plant/%d', port), sprintf('attack/%d', port));
    add_line(model, sprintf('attack/%d', port), sprintf('detector/%d', port));
end
add_line(model, 'attack/1', 'plant/1');  % position_feedback
add_block('simulink/Sources/Constant', [model '/off'], 'Value', 'false', 'OutDataTypeStr', 'boolean');
add_line(model, 'off/1', 'plant/2');     % fail_safe
add_line(model, 'off/1', 'detector/6');  % acknowledge
add_block('simulink/Sinks/Out1', [model '/alarm_time']);
add_line(model, 'detector/8', 'alarm_time/1');  % alarm_time

set_param([model '/attack'], 'attack1_kind', '2', 'attack1_size', '0.02');  % a ramp on the position
set_param(model, 'SolverType', 'Fixed-step', 'FixedStep', '0.1', 'StopTime', '200');
Simulink.BlockDiagram.arrangeSystem(model);
result = sim(model, 'SaveOutput', 'on', 'SaveFormat', 'Array');
fprintf('alarm at %g s\n', result.yout(end));
