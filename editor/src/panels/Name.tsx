import { Fragment } from "react";

import { partsOf } from "../model/search";

/** A long name breaks between its words. */
export const Name = ({ of }: { of: string }) =>
  partsOf(of).map((part, index) => (
    <Fragment key={index}>
      {part}
      <wbr />
    </Fragment>
  ));
