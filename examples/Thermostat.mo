model Thermostat "The bundled thermostat, for a Modelica simulator"
  parameter Real loss(unit = "1/s") = 0.0016 "Share of the temperature difference lost each second";
  parameter Real power(unit = "K/s") = 0.05 "Warming while the heater is on";
  output Real temperature(unit = "degC", start = 20, fixed = true);
  output Real outside(unit = "degC");
  output Boolean heater(start = true, fixed = true);
equation
  outside = 5;
  der(temperature) = loss*(outside - temperature) + (if heater then power else 0);
  when temperature >= 22 then
    heater = false;
  elsewhen temperature <= 18 then
    heater = true;
  end when;
  annotation(experiment(StopTime = 3000, Interval = 10));
end Thermostat;
