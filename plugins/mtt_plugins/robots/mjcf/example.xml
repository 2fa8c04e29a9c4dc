<!-- A five-joint arm with ten muscles. Its origin stands at scene.shoulder, and the opponent lies along +y. -->
<mujoco model="five-joint muscle arm">
  <compiler angle="degree"/>
  <option timestep="0.002" integrator="implicitfast"/>

  <default>
    <joint damping="0.3" armature="0.01"/>
    <geom type="capsule" contype="0" conaffinity="0" rgba="0.34 0.38 0.45 1"/>
    <site size="0.006"/>
    <tendon width="0.008"/>
    <muscle ctrlrange="0 1" range="0.6 1.3" vmax="6" timeconst="0.02 0.04"/>
    <default class="pulley">
      <geom type="cylinder" rgba="0.11 0.14 0.19 1" mass="0.02"/>
    </default>
  </default>

  <worldbody>
    <geom name="post" fromto="0 0 -1.25 0 0 -0.2" size="0.04" rgba="0.6 0.64 0.7 1"/>
    <body name="turret">
      <joint name="turn" axis="0 0 1" range="-75 75"/>
      <geom fromto="0 0 -0.2 0 0 0" size="0.035" mass="0.5"/>
      <site name="above_shoulder" pos="-0.1 0 0.06"/>
      <site name="below_shoulder" pos="-0.03 0 -0.14"/>
      <geom fromto="0 0 0 -0.1 0 0.06" size="0.015" mass="0.05"/>
      <body name="upper_arm">
        <joint name="lift" axis="0 -1 0" range="-30 60"/>
        <geom name="shoulder" class="pulley" zaxis="0 1 0" size="0.045 0.03"/>
        <geom fromto="0 0 0 0.38 0 0" size="0.025" mass="0.4"/>
        <site name="over_shoulder" pos="0 0 0.08"/>
        <site name="upper_top" pos="0.2 0 0.035"/>
        <site name="upper_bottom" pos="0.16 0 -0.035"/>
        <site name="upper_front" pos="0.12 0.04 0"/>
        <site name="upper_back" pos="0.12 -0.04 0"/>
        <body name="forearm" pos="0.38 0 0">
          <joint name="elbow" axis="0 0 1" range="-20 100" damping="0.15"/>
          <geom name="elbow" class="pulley" size="0.032 0.03"/>
          <geom fromto="0 0 0 0.26 0 0" size="0.018" mass="0.18"/>
          <site name="behind_elbow" pos="0 -0.07 0"/>
          <site name="fore_front" pos="0.06 0.03 0"/>
          <site name="fore_back" pos="0.1 -0.025 0"/>
          <body name="hand" pos="0.26 0 0">
            <joint name="twist" axis="1 0 0" range="-70 70" damping="0.08" armature="0.005"/>
            <joint name="wrist" axis="0 0 1" range="-60 60" damping="0.08" armature="0.005"/>
            <geom size="0.024" type="sphere" mass="0.03" rgba="0.11 0.14 0.19 1"/>
            <geom name="blade" type="cylinder" pos="0.15 0 0" zaxis="0 1 0" size="0.075 0.005" mass="0.12"/>
            <site name="racket" pos="0.15 0 0" zaxis="0 1 0"/>
          </body>
        </body>
      </body>
    </body>
  </worldbody>

  <tendon>
    <!-- A fixed tendon is a cable on a round pulley: its travel is the radius times the angle. -->
    <fixed name="turn_forwards"><joint joint="turn" coef="-0.04"/></fixed>
    <fixed name="turn_back"><joint joint="turn" coef="0.04"/></fixed>
    <spatial name="raise">
      <site site="above_shoulder"/><geom geom="shoulder" sidesite="over_shoulder"/><site site="upper_top"/>
    </spatial>
    <spatial name="lower"><site site="below_shoulder"/><site site="upper_bottom"/></spatial>
    <spatial name="bend"><site site="upper_front"/><site site="fore_front"/></spatial>
    <spatial name="stretch">
      <site site="upper_back"/><geom geom="elbow" sidesite="behind_elbow"/><site site="fore_back"/>
    </spatial>
    <fixed name="twist_up"><joint joint="twist" coef="-0.015"/></fixed>
    <fixed name="twist_down"><joint joint="twist" coef="0.015"/></fixed>
    <!-- These two pass the elbow off its axis, so they span both joints. -->
    <fixed name="wrist_forwards"><joint joint="wrist" coef="-0.018"/><joint joint="elbow" coef="-0.003"/></fixed>
    <fixed name="wrist_back"><joint joint="wrist" coef="0.018"/><joint joint="elbow" coef="0.003"/></fixed>
  </tendon>

  <actuator>
    <muscle name="turn_forwards" tendon="turn_forwards" force="300"/>
    <muscle name="turn_back" tendon="turn_back" force="300"/>
    <muscle name="raise" tendon="raise" force="350"/>
    <muscle name="lower" tendon="lower" force="80"/>
    <muscle name="bend" tendon="bend" force="100"/>
    <muscle name="stretch" tendon="stretch" force="130"/>
    <muscle name="twist_up" tendon="twist_up" force="70"/>
    <muscle name="twist_down" tendon="twist_down" force="70"/>
    <muscle name="wrist_forwards" tendon="wrist_forwards" force="80"/>
    <muscle name="wrist_back" tendon="wrist_back" force="80"/>
  </actuator>

  <keyframe>
    <key name="start" qpos="-0.7 0.1 0.6 0 0"/>
  </keyframe>
</mujoco>
