<!-- An arm unlike the example: a carriage on a rail, two motors, a servo, and a link that an equality keeps level. -->
<mujoco model="rail arm">
  <default>
    <joint damping="0.4" armature="0.02"/>
    <geom type="capsule" size="0.022" contype="0" conaffinity="0" rgba="0.9 0.6 0.1 1"/>
  </default>
  <worldbody>
    <geom type="box" pos="0.6 -0.3 -0.42" size="0.55 0.03 0.02" rgba="0.5 0.5 0.55 1"/>
    <body name="carriage" pos="0.65 -0.3 -0.38">
      <joint name="rail" type="slide" axis="1 0 0" range="-0.45 0.45" damping="15"/>
      <geom type="box" size="0.07 0.04 0.03" mass="1" rgba="0.2 0.2 0.25 1"/>
      <body name="boom">
        <joint name="swing" axis="-1 0 0" range="-20 80"/>
        <geom fromto="0 0 0 0 0 0.3" mass="0.3"/>
        <body name="level" pos="0 0 0.3">
          <joint name="levelling" axis="-1 0 0"/>
          <geom fromto="0 0 0 0 0.1 0" mass="0.1"/>
          <body name="hand" pos="0 0.1 0">
            <joint name="tilt" axis="1 0 0" range="-50 50" damping="0.15"/>
            <joint name="aim" axis="0 0 1" range="-45 45" damping="0.15"/>
            <geom type="cylinder" pos="0 0 0.17" zaxis="0 1 0" size="0.075 0.005" mass="0.15"/>
            <site name="racket" pos="0 0 0.17" zaxis="0 1 0"/>
          </body>
        </body>
      </body>
    </body>
  </worldbody>
  <equality>
    <joint joint1="levelling" joint2="swing" polycoef="0 -1 0 0 0"/>
  </equality>
  <actuator>
    <motor joint="rail" ctrlrange="-40 40"/>
    <motor joint="swing" ctrlrange="-10 10"/>
    <motor joint="tilt" ctrlrange="-1.5 1.5"/>
    <position joint="aim" kp="4" ctrlrange="-0.7 0.7"/>
  </actuator>
</mujoco>
