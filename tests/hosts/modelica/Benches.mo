package Benches "Users' models around the libraries Gate (train-gate), Room (thermostat) and Pipe"
  model Train "A continuous train, whose controller reads the Attack and acts on the sample"
    parameter Real drift = 0;
    parameter Real early = 0 "How far before its place the first sensor fires";
    Real position(start = 0, fixed = true), speed(start = 0, fixed = true);
    discrete Real reference(start = 0, fixed = true), acted(start = 0, fixed = true);
    Boolean reached = position >= 45 - early, passed = position >= 45.002 - early "A pulse of 3 ms";
    parameter Real start(fixed = false);
    Gate.Attack attack(attack1_kind = 2, attack1_size = drift, position = position, speed = speed,
      reference_speed = acted, sensor_1 = reached and not passed, sensor_2 = position >= 75);
    Gate.Detector detector(position = attack.position_out, speed = attack.speed_out,
      reference_speed = attack.reference_speed_out, sensor_1 = attack.sensor_1_out,
      sensor_2 = attack.sensor_2_out, acknowledge = false);
    Gate.Detector honest(position = position, speed = speed, reference_speed = acted,
      sensor_1 = attack.sensor_1, sensor_2 = position >= 75, acknowledge = false);
  initial equation
    start = time;
  equation
    der(position) = speed;
    der(speed) = 0.5129*(reference - speed);
    when sample(start, 0.1) then
      acted = pre(reference);
      reference = if detector.alarm then 0 elseif attack.position_out >= 44 then 0.2 else 1;
    end when;
  end Train;

  model Heated
    parameter Real offset = 0;
    Thermostat plant;
    Room.Attack attack(attack1_kind = 1, attack1_size = offset, attack1_start = 50,
      temperature = plant.temperature, outside = plant.outside, heater = plant.heater);
    Room.Detector detector(temperature = attack.temperature_out, outside = attack.outside_out,
      heater = attack.heater_out, acknowledge = false);
    output Real alarm_time = detector.alarm_time;
    output Integer status = detector.status;
  end Heated;

  model Together "Detectors of three models, and an Example"
    Train train;
    Heated room;
    Pipe.Detector pipe(level = 1, 'flow' = if time < train.start + 55 then 1 else 0,
      acknowledge = false);
    Gate.Example example;
  end Together;
end Benches;
